import { FsError } from '../../../base/errno.js';
import { settleAll, tryWithin } from '../../../base/timing.js';
import type { Range } from '../../../policy/layout/file-layout.js';
import { ACCESS } from '../../../policy/leases/protocol.js';
import type { DelayedAttrs } from '../../../wire/calls/metadata.js';
import type { Cancellable } from '../../../wire/cluster-link.js';
import { allocatedBytesFor } from '../../../wire/model/contents.js';
import { MAX_FILE_BYTES, nowNs, S_IFMT, withAttrs, withoutSetId, type Attr } from '../../../wire/model/inode.js';
import { asProgramError } from '../io/failures.js';
import type { PlacedFile } from '../io/placed-file.js';
import { dataPool } from '../io/pool.js';
import { fallocateRange, syncObjects, type FallocateCall } from '../io/write.js';
import type { SpaceManager } from '../migration/space.js';
import type { AttrChanges } from '../namespace.js';
import { MIN_LEASE_MS } from '../pending/pending.js';
import { AppendBuffer } from './appends.js';
import { FileCommits } from './commits.js';
import { DirtyAttrs } from './dirty-attrs.js';
import type { WriteOrigin } from './gathered-writes.js';
import { FileLocks } from './locks.js';
import { WriteBehind } from './write-behind.js';
import type { WriteBudget } from './write-budget.js';

/** A writer's size and modification time are flushed at least this often, so that other clients see them. */
const FLUSH_INTERVAL_MS = 1000;
/** A recall waits this long for writes that would have been delayed without the lease too. */
const RECALL_WAIT_MS = 100;
/** A close is deferred only if it leaves at most this much to store, since that must not outlast a recalled lease. */
const MAX_DEFERRED_BYTES = 1 << 20;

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
  readonly commits: FileCommits;
  /** This client has created the file, and has not closed it since. */
  isNew = false;
  /** The offsets at which handles began to read sequentially. One stream's read-ahead stops where another began. */
  readonly streamStarts = new Set<number>();
  handles = 0;
  writers = 0;
  /** The closes that have been answered, and whose flushes have not ended. */
  deferredCloses = 0;
  /** The error of the last write that failed in the background. Handles report it at a later write, flush or sync. */
  failure: FsError | undefined;
  /** Resolves when the writes given to `trackLateWrite` have been accepted or have failed. Never rejects. */
  lateWrites: Promise<void> | undefined;
  /** The `foreignVersion` at which the file was seen to have no capabilities. */
  noCapabilityAtVersion: number | undefined;
  private readonly appends = new AppendBuffer();
  private isOverBudget = false;
  private localChanges = 0;
  private flushing: Promise<void> | undefined;
  private flushTimer: NodeJS.Timeout | undefined;

  constructor(
    readonly placed: PlacedFile,
    budget: WriteBudget,
    private readonly space: SpaceManager,
  ) {
    placed.onPowerLoss = (error) => this.fail(error);
    this.locks = new FileLocks(placed);
    this.commits = new FileCommits(placed, this.dirtyAttrs, (error) => this.fail(error));
    this.writes = new WriteBehind(placed, budget, space, this.locks, this.commits, (error) => this.fail(error));
  }

  get size(): number {
    return Math.max(this.placed.attr.size, this.dirtyAttrs.end, this.appends.end);
  }

  /** The newest attributes that this client has from the metadata server. */
  get serverAttr(): Attr {
    const { attr, context } = this.placed;
    const cached = context.cache.inodes.get(attr.ino)?.attr;
    return cached && cached.version > attr.version ? cached : attr;
  }

  /** Those attributes, with this client's own changes. */
  get latestAttr(): Attr {
    return this.overlay(this.serverAttr);
  }

  get mode(): number {
    return this.dirtyAttrs.delayed?.mode ?? this.serverAttr.mode;
  }

  /** Whether another client may have changed `mode`. Without a lease, it is trusted for as long as the layout is. */
  get isModeInDoubt(): boolean {
    const { needsRevalidation, context, ino } = this.placed;
    return needsRevalidation && context.cache.validMs(ino, ACCESS, this.serverAttr.version) === 0;
  }

  /** Whether the servers have all that has been done to the file here. */
  get isClean(): boolean {
    return !this.hasUnflushedChanges && !this.flushing && !this.lateWrites && !this.appends.isGathering;
  }

  /** Whether a flush would be over with one call, which it would send before it returns. */
  get flushesInOneCommit(): boolean {
    const isBusy = this.flushing !== undefined || this.lateWrites !== undefined || this.commits.isRunning;
    return !isBusy && !this.appends.isGathering && this.placed.state.inline && this.writes.fitsOneCommit;
  }

  /** While this is so, any other write must wait for `sendAppends`. */
  get hasUnplacedAppends(): boolean {
    return this.appends.end > 0;
  }

  private get hasUnflushedChanges(): boolean {
    return this.dirtyAttrs.isDirty || this.commits.hasUnsentCreation || this.commits.isRunning;
  }

  get isExclusive(): boolean {
    return this.placed.context.cache.exclusiveMs(this.placed.ino) >= MIN_LEASE_MS;
  }

  /** All later changes of the mount wait for a deferred close, so it must not need a server that is silent. */
  get mayDeferClose(): boolean {
    const { state, servers } = this.placed;
    const isReachable = !state.layout.objects.some(({ server, stale }) => !stale && servers.isSilent(server));
    return isReachable && this.isExclusive && this.writes.unstoredBytes <= MAX_DEFERRED_BYTES;
  }

  /** Returns the attributes as they will be once everything is flushed. */
  overlay(attr: Attr): Attr {
    const flushed = this.dirtyAttrs.overlay(attr);
    if (!this.hasUnplacedAppends) return flushed;
    const { ctimeNs } = this.dirtyAttrs;
    const size = Math.max(flushed.size, this.appends.end);
    const allocatedBytes = flushed.allocatedBytes + allocatedBytesFor(size - flushed.size);
    return withAttrs(flushed, { size, allocatedBytes, mtimeNs: ctimeNs, ctimeNs });
  }

  /** Rises whenever the contents may have changed. */
  get contentVersion(): number {
    return this.localChanges + this.placed.attr.version;
  }

  /** Must be called for each write, before it is sent. */
  markDirty(end: number, bytes: number, atNs = this.dirtyAttrs.tick(this.placed.attr)): void {
    this.dirtyAttrs.add(end, bytes, this.placed.state.trimSeq, atNs);
    this.localChanges++;
    this.flushSoon();
  }

  /** Changes a new file's attributes here, and leaves them to its next commit. Returns false if that cannot be done. */
  delayAttrs({ size, mode, uid, gid, atimeNs, mtimeNs, dropSetId }: AttrChanges): boolean {
    if (!this.isNew || size !== undefined || this.hasUnplacedAppends || this.lateWrites || !this.isExclusive)
      return false;
    const attr = this.latestAttr;
    // A new owner would make the server drop the file's capabilities.
    if (attr.xattrs > 0) return false;
    const now = this.dirtyAttrs.tick(attr);
    const delayed: DelayedAttrs = {};
    if (dropSetId && withoutSetId(attr.mode) !== attr.mode) delayed.mode = withoutSetId(attr.mode);
    if (mode !== undefined) delayed.mode = (attr.mode & S_IFMT) | (mode & 0o7777);
    if (uid !== undefined) delayed.uid = uid;
    if (gid !== undefined) delayed.gid = gid;
    if (atimeNs !== undefined) delayed.atimeNs = atimeNs === 'now' ? now : atimeNs;
    if (mtimeNs !== undefined) delayed.mtimeNs = mtimeNs === 'now' ? now : mtimeNs;
    this.dirtyAttrs.delay(delayed);
    this.flushSoon();
    return true;
  }

  /**
   * Copies an append into the buffer of a sole writer, and returns the offset that it is expected to get. Returns
   * undefined if the append must reserve its own range, which the caller does after `sendAppends`.
   */
  gatherAppend(data: Buffer, origin: WriteOrigin): number | undefined {
    const { appends, placed } = this;
    const offset = this.size;
    // Appends that other clients have reserved would move the end.
    const isSole = placed.state.appendAt <= offset && this.isExclusive && placed.isCurrent;
    const hasRoom = !this.isOverBudget && appends.fits(data.length, origin) && offset + data.length <= MAX_FILE_BYTES;
    if (!isSole || !hasRoom || this.lateWrites) return undefined;
    appends.add(offset, data, origin, this.dirtyAttrs.tick(placed.attr));
    this.flushSoon();
    return offset;
  }

  /** Queues the gathered appends. Returns `lateWrites`, for which any other read or write must wait. */
  sendAppends(): Promise<void> | undefined {
    const gathered = this.appends.take();
    if (!gathered) return this.lateWrites;
    const { data, buffer, origin, atNs } = gathered;
    const queue = async (): Promise<void> => {
      const { offset, trimSeq } = await this.reserveEnd(data.length).catch((error: unknown) => {
        dataPool.release(buffer);
        this.appends.recordPlaced();
        throw error;
      });
      this.markDirty(offset + data.length, data.length, atNs);
      this.appends.recordPlaced();
      // A flush must not wait for the budget, which the writes of other files may be holding.
      const backpressure = this.writes.addPooled(offset, data, buffer, { ...origin, reservedUnder: trimSeq });
      this.isOverBudget = backpressure !== undefined;
      void backpressure?.then(() => {
        this.isOverBudget = false;
      });
    };
    this.trackLateWrite(queue());
    return this.lateWrites;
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
      const requestedAtMs = performance.now();
      const args = { ino: placed.ino, bytes, atLeast: dirtyAttrs.end, trimSeq };
      const reserved = await placed.session.callOnce('append', args);
      if (reserved) {
        placed.context.cache.inodes.carryContents(reserved.attr);
        placed.update(reserved, requestedAtMs, { ownChanges: 1 });
        return { offset: reserved.offset, trimSeq };
      }
      // The file has been truncated since `trimSeq`.
      await placed.refresh();
    }
  }

  /** Resolves when the servers have the writes so far, and other clients can see them. Errors go to `failure`. */
  flush(): Promise<void> | undefined {
    this.commits.hurry();
    return this.flushLazily();
  }

  /** Like `flush`, for a caller that holds up no program. A deferred commit may then wait for others to join it. */
  flushLazily(): Promise<void> | undefined {
    const lateWrites = this.sendAppends();
    return lateWrites ? lateWrites.then(() => this.flushAccepted()) : this.flushAccepted();
  }

  /** Flushes before an exclusive lease is given up. Slow data servers do not hold up the client that is waiting. */
  flushForRecall(): Promise<unknown> | undefined {
    const hasDelayed = this.hasUnplacedAppends || this.dirtyAttrs.delayed !== undefined || this.deferredCloses > 0;
    const reliesOnLease = hasDelayed || this.placed.state.inline;
    const flushed = this.flush();
    return reliesOnLease || !flushed ? flushed : tryWithin(RECALL_WAIT_MS, flushed);
  }

  /** Flushes the writes so far, makes them survive a power loss, and fetches what other clients have flushed. */
  async sync(uid: number, caller?: Cancellable): Promise<void> {
    const { placed } = this;
    const synced = new Set<number>();
    const syncData = async (): Promise<void> => {
      if (!placed.state.inline)
        await placed.withLayoutRetry((state) => syncObjects(placed, state, uid, synced), caller);
    };
    clearTimeout(this.flushTimer);
    this.flushTimer = undefined;
    try {
      this.commits.hurry();
      await this.sendAppends();
      await this.writes.drain();
      // A new object is synced before the flush reports it. If a power loss removed an object that the metadata server
      // knows of, reads would fail with EIO.
      if (placed.hasUnreportedObjects) await syncData();
    } finally {
      await this.flush();
    }
    await placed.context.pending.flushDeferred();
    const { foreignVersion, session } = placed;
    await settleAll<unknown>([syncData(), session.call('sync', { ino: placed.ino }, caller), placed.refresh(caller)]);
    // Other clients may have written to, and closed, objects that were unknown here until the refresh.
    if (placed.foreignVersion !== foreignVersion) await syncData();
  }

  /** Applies a truncation that the metadata server has recorded to the file's objects. */
  async finishTruncate(caller?: Cancellable): Promise<void> {
    if (this.placed.state.inline) return;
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
    const mtimeNs = nowNs();
    const args = { size: minSize, trimSeq: null, mtimeNs, ctimeNs: mtimeNs, usage: placed.takeUsage(), exact: true };
    await placed.updateFrom((session, ino) => session.call('recordWrites', { ino, ...args }), { ownChanges: 1 });
  }

  private fail(error: unknown): void {
    this.failure = asProgramError(this.placed, error, 'a write failed');
  }

  private flushSoon(): void {
    this.flushTimer ??= setTimeout(() => {
      this.flushTimer = undefined;
      // The flush may have to wait for an earlier one, which a silent server can hold up.
      if (this.flushing && !this.commits.expectsInline) this.writes.sendGathered();
      void (this.appends.isGathering ? this.flush() : this.flushAccepted());
    }, FLUSH_INTERVAL_MS);
  }

  /** Like `flush`, but does not wait for late writes. Flushes run one after another. */
  private flushAccepted(): Promise<void> | undefined {
    if (!this.hasUnflushedChanges) return this.flushing;
    const flushed = this.flushing ? this.flushing.then(() => this.flushAttrs()) : this.flushAttrs();
    const flushing = flushed.then(() => {
      if (this.flushing === flushing) this.flushing = undefined;
    });
    this.flushing = flushing;
    return flushing;
  }

  /** Waits until the writes are stored, and then sends the metadata server whatever has not gone with them. */
  private async flushAttrs(): Promise<void> {
    const { placed, writes, dirtyAttrs } = this;
    const delta = dirtyAttrs.beginFlush();
    if (!this.appends.isGathering) {
      clearTimeout(this.flushTimer);
      this.flushTimer = undefined;
    }
    try {
      const stored = writes.drain();
      if (stored) await stored;
      if (delta && !placed.state.inline) await this.recordWrites(delta.end);
      await this.commits.flush();
    } catch (error) {
      this.fail(error);
    }
    if (!dirtyAttrs.isDirty) writes.stored.clear();
    dirtyAttrs.endFlush();
  }

  /** Reports the size and the time after writes to objects, which go up to `writtenEnd`. */
  private async recordWrites(writtenEnd: number): Promise<void> {
    const { placed, writes } = this;
    // The reply may show a truncation that this client did not know of. The size must then be worked out again.
    let sentUnder: number;
    do {
      const { end, trimSeq } = await writes.stored.survivingEnd();
      const { mtimeNs, ctimeNs } = this.dirtyAttrs;
      const size = Math.min(writtenEnd, end);
      const args = { size, trimSeq, mtimeNs, ctimeNs, usage: placed.takeUsage(), exact: false };
      await placed.updateFrom((session, ino) => session.call('recordWrites', { ino, ...args }), { ownChanges: 1 });
      sentUnder = trimSeq;
    } while (sentUnder !== placed.state.trimSeq);
  }
}
