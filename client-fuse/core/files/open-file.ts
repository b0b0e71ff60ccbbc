import { FsError } from '../../../base/errno.js';
import { settleAll } from '../../../base/timing.js';
import type { Range } from '../../../policy/file-layout.js';
import type { Cancellable } from '../../../wire/cluster-link.js';
import { nowNs } from '../../../wire/model/inode.js';
import type { Budget } from '../io/budget.js';
import { asProgramError } from '../io/failures.js';
import type { PlacedFile } from '../io/placed-file.js';
import { fallocateRange, syncObjects } from '../io/write.js';
import type { SpaceManager } from '../migration/space.js';
import { DirtyAttrs } from './dirty-attrs.js';
import { FileLocks } from './locks.js';
import { WriteBehind } from './write-behind.js';

/** Other clients see a writer's size and time at least this often. */
const FLUSH_INTERVAL_MS = 1000;

/** A place for an append. It is void once the file has been truncated after `trimSeq`. */
export interface Reservation {
  offset: number;
  trimSeq: number;
}

/** What all the handles of one file on this client share. */
export class OpenFile {
  readonly writes: WriteBehind;
  readonly dirtyAttrs = new DirtyAttrs();
  readonly locks: FileLocks;
  /** Where handles have begun to read in sequence. One stream's read-ahead stops where another began. */
  readonly streamStarts = new Set<number>();
  handles = 0;
  writers = 0;
  /** The last write that failed behind its caller's back. */
  failure: FsError | undefined;
  /** Writes that have been acknowledged, and still wait for their place in the file. Never fails. */
  lateWrites: Promise<void> | undefined;
  /** The `foreignVersion` at which the file was seen to have no capabilities. */
  unprivilegedAt: number | undefined;
  private localChanges = 0;
  private flushing: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;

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

  /** Comes with each write, before it is sent. */
  markDirty(end: number, bytes: number): void {
    this.dirtyAttrs.add(end, bytes, this.placed.attr, this.placed.state.trimSeq);
    this.localChanges++;
    this.timer ??= setTimeout(() => void this.flushAccepted(), FLUSH_INTERVAL_MS);
  }

  /** A write has been acknowledged before it was `accepted`. What follows it waits, and hears of its failure. */
  trackLateWrite(accepted: Promise<unknown>): void {
    const all = Promise.all([this.lateWrites, accepted.catch((error: unknown) => this.fail(error))]).then(() => {
      if (this.lateWrites === all) this.lateWrites = undefined;
    });
    this.lateWrites = all;
  }

  /** Reserves the next `bytes` at the end of the file, for all clients. */
  async reserveEnd(bytes: number): Promise<Reservation> {
    const { placed, dirtyAttrs: unpublished } = this;
    for (;;) {
      while (unpublished.predates(placed.state.trimSeq)) await this.flushAccepted();
      const { trimSeq } = placed.state;
      const offset = await placed.parts.session.callOnce('append', {
        ino: placed.ino,
        bytes,
        atLeast: unpublished.end,
        trimSeq,
      });
      if (offset !== null) return { offset, trimSeq };
      await placed.refresh();
    }
  }

  /** Resolves when the servers have the writes so far, and other clients can see them. Failures go to `failure`. */
  flush(): Promise<void> | undefined {
    return this.lateWrites ? this.lateWrites.then(() => this.flushAccepted()) : this.flushAccepted();
  }

  /** Publishes the writes so far, makes them survive a power cut, and learns of all that others have published. */
  async sync(uid: number, caller?: Cancellable): Promise<void> {
    const { placed } = this;
    const synced = new Set<number>();
    const syncData = (): Promise<void> =>
      placed.withLayoutRetry((state) => syncObjects(placed, state, uid, synced), caller);
    clearTimeout(this.timer);
    this.timer = undefined;
    try {
      await this.lateWrites;
      await this.writes.drain();
      // An object that the metadata server expects and a power cut has taken gives EIO, so it is synced first.
      if (placed.hasUnreportedObjects) await syncData();
    } finally {
      await this.flush();
    }
    const { foreignVersion } = placed;
    const { session } = placed.parts;
    await settleAll<unknown>([syncData(), session.call('sync', { ino: placed.ino }, caller), placed.refresh(caller)]);
    // Others may have closed writes to objects that we did not know to exist.
    if (placed.foreignVersion !== foreignVersion) await syncData();
  }

  /** The servers' part of a truncation that the metadata server has recorded. */
  async finishTruncate(caller?: Cancellable): Promise<void> {
    await this.placed
      .withLayoutRetry(() => Promise.resolve(), caller)
      .catch((error) => Promise.reject(asProgramError(this.placed, error, 'a truncation failed')));
  }

  /** Punches a hole in the range, allocates it, or both. `size` is the least that the file then has. */
  async fallocate(
    calls: readonly ('punch' | 'allocate')[],
    range: Range,
    size: number,
    uid: number,
    caller?: Cancellable,
  ): Promise<void> {
    const { placed } = this;
    await this.flush();
    try {
      for (const call of calls) {
        if (call === 'allocate') await this.space.requireFree(placed, range.length);
        const change = (): Promise<void> =>
          placed.withLayoutRetry((state) => fallocateRange(placed, state, call, range, size, uid), caller);
        await this.space.retryOnFull(placed, () => range.offset, change);
      }
    } catch (error) {
      throw asProgramError(placed, error, 'fallocate failed');
    } finally {
      this.localChanges++;
    }
    const args = { size, trimSeq: null, mtimeNs: nowNs(), usage: placed.takeUsage(), exact: true };
    await placed.updateFrom((session, ino) => session.call('recordWrites', { ino, ...args }), 1);
  }

  private fail(error: unknown): void {
    this.failure = asProgramError(this.placed, error, 'a write failed');
  }

  private flushAccepted(): Promise<void> | undefined {
    if (!this.dirtyAttrs.isDirty) return this.flushing;
    const published = (this.flushing?.then(() => this.flushAttrs()) ?? this.flushAttrs()).then(() => {
      if (this.flushing === published) this.flushing = undefined;
    });
    return (this.flushing = published);
  }

  private async flushAttrs(): Promise<void> {
    const { placed, writes } = this;
    const news = this.dirtyAttrs.beginFlush();
    clearTimeout(this.timer);
    this.timer = undefined;
    if (!news) return;
    try {
      await writes.drain();
      // The answer may show a truncation, and then the size is found again.
      for (let sentUnder; sentUnder !== placed.state.trimSeq;) {
        const { end, trimSeq } = await writes.stored.survivingEnd();
        const args = {
          size: Math.min(news.end, end),
          trimSeq,
          mtimeNs: news.mtimeNs,
          usage: placed.takeUsage(),
          exact: false,
        };
        await placed.updateFrom((session, ino) => session.call('recordWrites', { ino, ...args }), 1);
        sentUnder = trimSeq;
      }
    } catch (error) {
      this.fail(error);
    }
    if (!this.dirtyAttrs.isDirty) writes.stored.clear();
    this.dirtyAttrs.endFlush();
  }
}
