import { codeOf, FsError, messageOf } from '../../base/errno.js';
import { MAX_COMMIT_BYTES, MAX_COMMIT_WRITES, type Guard, type Store } from '../store/contract.js';
import { isUnwritable } from '../store/errors.js';
import type { Change } from './transaction.js';

/** The reason that is logged when a commit fails its guard. */
export const GUARD_FAILED = 'evicted, or replaced by a later incarnation';

/** An upper bound: a key's characters may take two bytes each. */
const sizeOf = (change: Change): number => 2 * change.key.length + (change.value?.length ?? 0);

/** The changes that go into one commit. `done` settles with that commit. */
class Batch {
  readonly changes = new Map<string, Change>();
  bytes = 0;
  readonly done: Promise<void>;
  resolve!: () => void;
  reject!: (error: Error) => void;

  constructor() {
    this.done = new Promise((resolve, reject) => {
      this.resolve = resolve;
      this.reject = reject;
    });
  }
}

export interface CommitEvents {
  committed(changes: ReadonlyMap<string, Change>): void;
  /** The guard has failed, or a commit's outcome is unknown, so this incarnation must not write any more. */
  broken(reason: string): void;
}

/** Group commit: writes changes to the store in order and in batches, each conditional on the incarnation's guard. */
export class CommitQueue {
  private readonly uncommitted = new Map<string, Change>();
  private readonly batches: Batch[] = [];
  private lastCommit: Promise<void> = Promise.resolve();
  private running = false;
  private failure: FsError | undefined;

  constructor(
    private readonly store: Store,
    readonly guard: Guard,
    private readonly events: CommitEvents,
  ) {}

  get stopped(): boolean {
    return this.failure !== undefined;
  }

  /** The newest change of `key` that the store does not have yet. */
  pending(key: string): Change | undefined {
    return this.uncommitted.get(key);
  }

  /** Resolves when everything added so far is committed. */
  allCommitted(): Promise<void> {
    return this.lastCommit;
  }

  /** Queues one transaction's changes, which all go into the same commit. Resolves when they are committed. */
  add(changes: ReadonlyMap<string, Change>): Promise<void> {
    if (this.failure) return Promise.reject(this.failure);
    let bytes = 0;
    for (const change of changes.values()) bytes += sizeOf(change);
    if (bytes > MAX_COMMIT_BYTES || changes.size > MAX_COMMIT_WRITES)
      return Promise.reject(new FsError('E2BIG', 'the change is too large for the store'));
    let batch = this.batches.at(-1);
    if (!batch || batch.changes.size + changes.size > MAX_COMMIT_WRITES || batch.bytes + bytes > MAX_COMMIT_BYTES) {
      batch = new Batch();
      this.batches.push(batch);
    }
    batch.bytes += bytes;
    for (const change of changes.values()) {
      batch.changes.set(change.key, change);
      this.uncommitted.set(change.key, change);
    }
    // Wait for the end of this turn of the event loop, so that all requests read in it share one commit.
    if (!this.running) setImmediate(() => void this.commitBatches());
    this.running = true;
    this.lastCommit = batch.done;
    return batch.done;
  }

  /** Rejects the queued changes, and all that are added later. */
  stop(reason: string): void {
    this.failure ??= new FsError('ERETRY', reason);
    this.rejectQueued(this.failure);
  }

  private async commitBatches(): Promise<void> {
    for (let batch = this.batches.shift(); batch; batch = this.batches.shift()) {
      try {
        const committed = await this.store.commit([this.guard], [...batch.changes.values()]);
        if (!committed) throw new Error(GUARD_FAILED);
        for (const change of batch.changes.values()) {
          if (this.uncommitted.get(change.key) === change) this.uncommitted.delete(change.key);
        }
        this.events.committed(batch.changes);
        batch.resolve();
      } catch (error) {
        // A full or read-only store has applied nothing, so the cache is still right and the incarnation can go on.
        const refused = isUnwritable(error);
        const failure = new FsError(refused ? codeOf(error) : 'ERETRY', messageOf(error));
        batch.reject(failure);
        // Later batches may depend on the changes that have failed.
        this.rejectQueued(failure);
        if (!refused) this.events.broken(failure.message);
      }
    }
    this.running = false;
  }

  private rejectQueued(failure: FsError): void {
    for (const batch of this.batches.splice(0)) batch.reject(failure);
    this.uncommitted.clear();
    this.lastCommit = Promise.resolve();
  }
}
