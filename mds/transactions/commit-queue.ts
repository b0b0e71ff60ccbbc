import { codeOf, FsError, messageOf } from '../../base/errno.js';
import { MAX_COMMIT_BYTES, MAX_COMMIT_WRITES, type Guard, type Store } from '../store/contract.js';
import { isUnwritable } from '../store/errors.js';
import type { Change } from './transaction.js';

/** A key's characters may take two bytes each. */
const sizeOf = (change: Change): number => 2 * change.key.length + (change.value?.length ?? 0);

class Batch {
  readonly changes = new Map<string, Change>();
  bytes = 0;
  resolve: () => void = () => {};
  reject: (error: Error) => void = () => {};
  readonly done = new Promise<void>((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });
}

export interface CommitEvents {
  committed(change: Change): void;
  /** The guard is gone, or a commit's outcome is unknown: this incarnation can write no more. */
  broken(reason: string): void;
}

/** Commits changes in order, in groups, under the server's guard. */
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

  add(changes: ReadonlyMap<string, Change>): Promise<void> {
    if (this.failure) return Promise.reject(this.failure);
    let bytes = 0;
    for (const change of changes.values()) bytes += sizeOf(change);
    if (bytes > MAX_COMMIT_BYTES) return Promise.reject(new FsError('E2BIG', 'the change is too large for the store'));
    let batch = this.batches.at(-1);
    if (!batch || batch.changes.size + changes.size > MAX_COMMIT_WRITES || batch.bytes + bytes > MAX_COMMIT_BYTES) {
      this.batches.push((batch = new Batch()));
    }
    batch.bytes += bytes;
    for (const change of changes.values()) {
      batch.changes.set(change.key, change);
      this.uncommitted.set(change.key, change);
    }
    // The requests that this turn of the event loop has read share one commit.
    if (!this.running) setImmediate(() => void this.commitBatches());
    this.running = true;
    return (this.lastCommit = batch.done);
  }

  /** Fails what is queued, and all that comes later. */
  stop(reason: string): void {
    this.failure ??= new FsError('ERETRY', reason);
    this.rejectQueued(this.failure);
  }

  private async commitBatches(): Promise<void> {
    for (let batch = this.batches.shift(); batch; batch = this.batches.shift()) {
      try {
        if (!(await this.store.commit([this.guard], [...batch.changes.values()]))) throw new Error('fenced off');
        for (const change of batch.changes.values()) {
          if (this.uncommitted.get(change.key) === change) this.uncommitted.delete(change.key);
          this.events.committed(change);
        }
        batch.resolve();
      } catch (error) {
        const refused = isUnwritable(error);
        const failure = new FsError(refused ? codeOf(error) : 'ERETRY', messageOf(error));
        batch.reject(failure);
        // What is queued may build on what has failed.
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
