import { FsError } from '../../../base/errno.js';
import { settleAll } from '../../../base/timing.js';
import type { Range } from '../../../policy/layout/file-layout.js';
import type { Cancellable } from '../../../wire/cluster-link.js';
import { nowNs } from '../../../wire/model/inode.js';
import type { Budget } from '../io/budget.js';
import { asProgramError } from '../io/failures.js';
import type { PlacedFile } from '../io/placed-file.js';
import { fallocateRange, syncObjects, type FallocateCall } from '../io/write.js';
import type { SpaceManager } from '../migration/space.js';
import { DirtyAttrs } from './dirty-attrs.js';
import { FileLocks } from './locks.js';
import { WriteBehind } from './write-behind.js';

/** A writer's size and modification time are flushed at least this often, so that other clients see them. */
const FLUSH_INTERVAL_MS = 1000;

/** The offset that the metadata server has reserved for an append. A truncation after `trimSeq` voids it. */
export interface Reservation {
  offset: number;
  trimSeq: number;
}

/** The state that all of this client's handles of one file share. */
export class OpenFile {
  readonly writes: WriteBehind;
  readonly dirtyAttrs = new DirtyAttrs();
  readonly locks: FileLocks;
  /** The offsets at which handles began to read sequentially. One stream's read-ahead stops where another began. */
  readonly streamStarts = new Set<number>();
  handles = 0;
  writers = 0;
  /** The error of the last write that failed in the background. Handles report it at a later write, flush or sync. */
  failure: FsError | undefined;
  /** Resolves when the writes given to `trackLateWrite` have been accepted or have failed. Never rejects. */
  lateWrites: Promise<void> | undefined;
  /** The `foreignVersion` at which the file was seen to have no capabilities. */
  noCapabilityAtVersion: number | undefined;
  private localChanges = 0;
  private flushing: Promise<void> | undefined;
  private flushTimer: NodeJS.Timeout | undefined;

  constructor(
    readonly placed: PlacedFile,
    budget: Budget,
    private readonly space: SpaceManager,
  ) {
    placed.onPowerLoss = (error) => this.fail(error);
    this.locks = new FileLocks(placed);
    this.writes = new WriteBehind(placed, budget, space, this.locks, (error) => this.fail(error));
  }

  get size(): number {
    return Math.max(this.placed.attr.size, this.dirtyAttrs.end);
  }

  /** Rises whenever the contents may have changed. */
  get contentVersion(): number {
    return this.localChanges + this.placed.attr.version;
  }

  /** Must be called for each write, before it is sent. */
  markDirty(end: number, bytes: number): void {
    this.dirtyAttrs.add(end, bytes, this.placed.attr, this.placed.state.trimSeq);
    this.localChanges++;
    this.flushTimer ??= setTimeout(() => void this.flushAccepted(), FLUSH_INTERVAL_MS);
  }

  /**
   * Tracks a write that a driver has answered before the write-behind queue `accepted` it, as when an append waits for
   * its offset from an unreachable server. Later reads and flushes wait for the write, and its error goes to `failure`.
   */
  trackLateWrite(accepted: Promise<unknown>): void {
    const all = Promise.all([this.lateWrites, accepted.catch((error: unknown) => this.fail(error))]).then(() => {
      if (this.lateWrites === all) this.lateWrites = undefined;
    });
    this.lateWrites = all;
  }

  /** Reserves the next `bytes` at the end of the file, so that the appends of different clients do not overlap. */
  async reserveEnd(bytes: number): Promise<Reservation> {
    const { placed, dirtyAttrs } = this;
    for (;;) {
      while (dirtyAttrs.predates(placed.state.trimSeq)) await this.flushAccepted();
      const { trimSeq } = placed.state;
      const offset = await placed.session.callOnce('append', {
        ino: placed.ino,
        bytes,
        atLeast: dirtyAttrs.end,
        trimSeq,
      });
      if (offset !== null) return { offset, trimSeq };
      // The file has been truncated since `trimSeq`.
      await placed.refresh();
    }
  }

  /** Resolves when the servers have the writes so far, and other clients can see them. Errors go to `failure`. */
  flush(): Promise<void> | undefined {
    return this.lateWrites ? this.lateWrites.then(() => this.flushAccepted()) : this.flushAccepted();
  }

  /** Flushes the writes so far, makes them survive a power loss, and fetches what other clients have flushed. */
  async sync(uid: number, caller?: Cancellable): Promise<void> {
    const { placed } = this;
    const synced = new Set<number>();
    const syncData = (): Promise<void> =>
      placed.withLayoutRetry((state) => syncObjects(placed, state, uid, synced), caller);
    clearTimeout(this.flushTimer);
    this.flushTimer = undefined;
    try {
      await this.lateWrites;
      await this.writes.drain();
      // A new object is synced before the flush reports it. If a power loss removed an object that the metadata server
      // knows of, reads would fail with EIO.
      if (placed.hasUnreportedObjects) await syncData();
    } finally {
      await this.flush();
    }
    const { foreignVersion, session } = placed;
    await settleAll<unknown>([syncData(), session.call('sync', { ino: placed.ino }, caller), placed.refresh(caller)]);
    // Other clients may have written to, and closed, objects that were unknown here until the refresh.
    if (placed.foreignVersion !== foreignVersion) await syncData();
  }

  /** Applies a truncation that the metadata server has recorded to the file's objects. */
  async finishTruncate(caller?: Cancellable): Promise<void> {
    try {
      await this.placed.finishTruncate(caller);
    } catch (error) {
      throw asProgramError(this.placed, error, 'a truncation failed');
    }
  }

  /** Punches a hole in the range, allocates it, or both. The file is at least `minSize` long afterwards. */
  async fallocate(
    calls: readonly FallocateCall[],
    range: Range,
    minSize: number,
    uid: number,
    caller?: Cancellable,
  ): Promise<void> {
    const { placed } = this;
    await this.flush();
    try {
      for (const call of calls) {
        if (call === 'allocate') await this.space.requireFree(placed, range.length);
        const change = (): Promise<void> =>
          placed.withLayoutRetry((state) => fallocateRange(placed, state, call, range, minSize, uid), caller);
        await this.space.retryOnFull(placed, () => range.offset, change);
      }
    } catch (error) {
      throw asProgramError(placed, error, 'fallocate failed');
    } finally {
      this.localChanges++;
    }
    const args = { size: minSize, trimSeq: null, mtimeNs: nowNs(), usage: placed.takeUsage(), exact: true };
    await placed.updateFrom((session, ino) => session.call('recordWrites', { ino, ...args }), { ownChanges: 1 });
  }

  private fail(error: unknown): void {
    this.failure = asProgramError(this.placed, error, 'a write failed');
  }

  /** Like `flush`, but does not wait for late writes. Flushes run one after another. */
  private flushAccepted(): Promise<void> | undefined {
    if (!this.dirtyAttrs.isDirty) return this.flushing;
    const flushed = this.flushing ? this.flushing.then(() => this.flushAttrs()) : this.flushAttrs();
    const flushing = flushed.then(() => {
      if (this.flushing === flushing) this.flushing = undefined;
    });
    this.flushing = flushing;
    return flushing;
  }

  /** Waits for the data servers to store the writes, and then sends the new size and time to the metadata server. */
  private async flushAttrs(): Promise<void> {
    const { placed, writes } = this;
    const delta = this.dirtyAttrs.beginFlush();
    clearTimeout(this.flushTimer);
    this.flushTimer = undefined;
    if (!delta) return;
    try {
      await writes.drain();
      // The reply may show a truncation that this client did not know of. The size must then be worked out again.
      let sentUnder: number;
      do {
        const { end, trimSeq } = await writes.stored.survivingEnd();
        const args = {
          size: Math.min(delta.end, end),
          trimSeq,
          mtimeNs: delta.mtimeNs,
          usage: placed.takeUsage(),
          exact: false,
        };
        await placed.updateFrom((session, ino) => session.call('recordWrites', { ino, ...args }), { ownChanges: 1 });
        sentUnder = trimSeq;
      } while (sentUnder !== placed.state.trimSeq);
    } catch (error) {
      this.fail(error);
    }
    if (!this.dirtyAttrs.isDirty) writes.stored.clear();
    this.dirtyAttrs.endFlush();
  }
}
