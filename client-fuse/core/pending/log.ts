import { codeOf } from '../../../base/errno.js';
import { tryWithin } from '../../../base/timing.js';
import { at } from '../../../policy/assert.js';
import { filesetOf } from '../../../policy/filesets.js';
import { refusedWriteOf, type AppliedChange, type BatchedChange } from '../../../wire/calls/metadata.js';
import type { Session } from '../session.js';

/** A change waits this long for others to share its commit, unless somebody needs it sooner. */
const LINGER_MS = 20;
/** A batch of this size usually fits into one commit of the store. One that does not is split. */
const BATCH_CHANGES = 36;
const BATCH_BYTES = 512 << 10;
const MAX_QUEUED = 1024;
/** A gate that is put before other changes opens after this long, in case its flush is already waiting for them. */
const REFUSED_WAIT_MS = 10_000;

interface Item {
  /** The inodes that the item concerns. */
  inos: readonly number[];
  /** Resolves when the item has left the log, and never rejects. */
  done: Promise<unknown>;
}

interface QueuedChange extends Item {
  change: BatchedChange;
  resolve: (result: unknown) => void;
  reject: (error: unknown) => void;
}

/** Holds back the changes behind it until a file that has been closed is flushed. It concerns only that file. */
interface Gate extends Item {
  change?: undefined;
}

function bytesOf({ args }: BatchedChange): number {
  return 'changes' in args ? (args.changes?.write?.data.length ?? 0) : 0;
}

/** The queue of a mount with `--deferred`. It commits the changes in their order, in one batch at a time. */
export class ChangeLog {
  /** The changes of the batch that is under way stay at the front. */
  private readonly items: (QueuedChange | Gate)[] = [];
  private timer: NodeJS.Timeout | undefined;
  private sending = false;
  /** The last item that must go out without waiting for its batch to fill. */
  private due: Item | undefined;

  /** `flushOf` returns the flush of a file that is under way, if any. */
  constructor(
    private readonly session: Session,
    private readonly flushOf: (ino: number) => Promise<unknown> | undefined,
  ) {}

  get isFull(): boolean {
    return this.items.length >= MAX_QUEUED;
  }

  /** Resolves with the change's result once it is committed. */
  add(change: BatchedChange, inos: readonly number[]): Promise<unknown> {
    let resolve!: QueuedChange['resolve'];
    let reject!: QueuedChange['reject'];
    const result = new Promise((onResult, onError) => {
      resolve = onResult;
      reject = onError;
    });
    const item = { change, inos, resolve, reject, done: Promise.allSettled([result]) };
    // What a gate is waiting for must not wait behind that gate.
    const gate = change.name === 'commitFile' ? this.gateOf(change.args.ino) : -1;
    this.items.splice(gate < 0 ? this.items.length : gate, 0, item);
    if (gate >= 0 || this.items.length >= BATCH_CHANGES) void this.send();
    this.timer ??= setTimeout(() => void this.settle(), LINGER_MS);
    return result;
  }

  /** Holds back later changes until `flushed`, which must never reject. */
  addGate(ino: number, flushed: Promise<unknown>): void {
    this.items.push(this.newGate(ino, flushed));
    void this.send();
  }

  /** Sends the changes so far without waiting for more. */
  hurry(): void {
    this.due = this.items.findLast(({ change }) => change);
    void this.send();
  }

  /** Resolves when the changes so far that concern the inode, or else all, have left the log. */
  settle(ino?: number): Promise<unknown> | undefined {
    const { items } = this;
    if (ino === undefined) {
      clearTimeout(this.timer);
      this.timer = undefined;
    }
    const gate = ino === undefined ? -1 : this.gateOf(ino);
    const before = gate < 0 ? items : items.slice(0, gate);
    const awaited = ino === undefined ? before : before.filter(({ inos }) => inos.includes(ino));
    if (awaited.length === 0) return undefined;
    const done = Promise.all(awaited.map((item) => item.done));
    this.hurry();
    return done;
  }

  private newGate(ino: number, flushed: Promise<unknown>): Gate {
    const gate: Gate = {
      inos: [ino],
      done: flushed.then(() => {
        this.items.splice(this.items.indexOf(gate), 1);
        void this.send();
      }),
    };
    return gate;
  }

  private gateOf(ino: number): number {
    return this.items.findIndex(({ change, inos }) => !change && inos[0] === ino);
  }

  private async send(): Promise<void> {
    if (this.sending) return;
    this.sending = true;
    for (let batch = this.nextBatch(); batch.length > 0; batch = this.nextBatch()) await this.commit(batch);
    this.sending = false;
  }

  /** Returns the changes at the front that are for one file set, unless they should wait for more. */
  private nextBatch(): QueuedChange[] {
    const batch: QueuedChange[] = [];
    let bytes = 0;
    for (const item of this.items) {
      if (!item.change || batch.length === BATCH_CHANGES || bytes >= BATCH_BYTES) return batch;
      if (batch[0] && filesetOf(batch[0].change.args.ino) !== filesetOf(item.change.args.ino)) return batch;
      batch.push(item);
      bytes += bytesOf(item.change);
    }
    return batch.length === BATCH_CHANGES || batch.some((item) => item === this.due) ? batch : [];
  }

  /** Commits the start of the batch, and takes it off the log. A failed batch is halved, so that only one change fails. */
  private async commit(batch: QueuedChange[]): Promise<void> {
    const { ino } = at(batch, 0).change.args;
    let results: AppliedChange[];
    try {
      results = await this.session.sendOnce('applyAll', { ino, changes: batch.map(({ change }) => change) });
    } catch (error) {
      // After EIO the outcome is unknown, and a change must never be made twice.
      if (batch.length > 1 && codeOf(error) !== 'EIO') return this.commit(batch.slice(0, batch.length >> 1));
      for (const { reject } of this.items.splice(0, batch.length) as QueuedChange[]) reject(error);
      return;
    }
    this.items.splice(0, results.length);
    // The server ends a batch at a write that it does not store inline. Later changes must wait until objects have it.
    const { change } = at(batch, results.length - 1);
    const refused = refusedWriteOf(change, at(results, results.length - 1));
    const flushed = refused === undefined ? undefined : this.flushOf(refused);
    if (refused !== undefined && flushed)
      this.items.unshift(this.newGate(refused, tryWithin(REFUSED_WAIT_MS, flushed)));
    results.forEach(({ result }, index) => at(batch, index).resolve(result));
  }
}
