import { FsError } from '../../../base/errno.js';
import { FALLOC_KEEP_SIZE, FALLOC_PUNCH_HOLE, FALLOC_ZERO_RANGE } from '../../../base/native.js';
import type { Operation } from '../../../policy/costs.js';
import { BLOCK_BYTES } from '../../../policy/layout/layout.js';
import type { LockRequest } from '../../../wire/calls/metadata.js';
import type { Cancellable } from '../../../wire/cluster-link.js';
import { MAX_FILE_BYTES } from '../../../wire/model/inode.js';
import { asProgramError } from '../io/failures.js';
import { dataPool } from '../io/pool.js';
import { seek } from '../io/read.js';
import type { FallocateCall } from '../io/write.js';
import type { ChangeLog } from '../pending/log.js';
import type { OpenFile, Reservation } from './open-file.js';
import { ReadAhead, type ReadAheadUsage } from './read-ahead.js';

export interface OpenOptions {
  /** The user to whom DAM charges the handle's requests. */
  uid: number;
  write: boolean;
  /** The file's name has just been looked up, so the open succeeds even if the file has been deleted since. */
  justFound?: boolean;
  /** The caller is about to truncate the file, which gets it an exclusive lease. */
  truncates?: boolean;
}

export interface TransferOptions {
  /** Bypasses read-ahead and write-behind, as O_DIRECT does. */
  direct: boolean;
  caller?: Cancellable | undefined;
  /** For an append: the `trimSeq` of the `Reservation` that gave its offset. */
  reservedUnder?: number | undefined;
}

/** Is called for each read and write of a handle. */
export type Observer = (op: Operation, offset: number, length: number, buffered: boolean) => void;

/** The calls to the data servers for each mode of `fallocate(2)`, leaving FALLOC_KEEP_SIZE aside. */
const FALLOCATE_CALLS = new Map<number, readonly FallocateCall[]>([
  [0, ['allocate']],
  [FALLOC_PUNCH_HOLE, ['punch']],
  [FALLOC_ZERO_RANGE, ['punch', 'allocate']],
]);

/** An inline file has data up to `dataEnd`, and a hole after that. */
function seekInline(dataEnd: number, offset: number, hole: boolean): number {
  if (hole) return Math.max(offset, dataEnd);
  return offset < dataEnd ? offset : Infinity;
}

/** The result of one `open` of a file. A read or write is at most `REQUEST_BYTES` long. */
export class Handle {
  readonly observers: Observer[] = [];
  private readAhead: ReadAhead | undefined;
  /** A write that failed before this handle was opened is not reported through it. */
  private readonly failureAtOpen: FsError | undefined;
  private failureReportedByWrite: FsError | undefined;
  private readonly lockLossesAtOpen: number;

  constructor(
    readonly file: OpenFile,
    readonly options: OpenOptions,
    private readonly readAheadUsage: ReadAheadUsage,
    private readonly onRelease: (handle: Handle) => Promise<void>,
  ) {
    this.failureAtOpen = file.failure;
    this.failureReportedByWrite = file.failure;
    this.lockLossesAtOpen = file.locks.lossCount;
  }

  get ino(): number {
    return this.file.placed.ino;
  }

  /**
   * Passes the data to `deliver`. The buffers are valid only during that call. A read is short only at the end of the
   * file.
   */
  async read(
    offset: number,
    length: number,
    { direct, caller }: TransferOptions,
    deliver: (pieces: Buffer[]) => void,
  ): Promise<void> {
    const { file } = this;
    const { placed } = file;
    const confirmed = this.confirmLocks();
    if (confirmed) await confirmed;
    const lateWrites = file.sendAppends();
    if (lateWrites) await lateWrites;
    if (direct && (placed.state.inline || offset + length > file.size)) await placed.refresh(caller);
    else if (placed.needsRevalidation) await placed.revalidate();
    length = Math.min(length, file.size - offset);
    if (length <= 0) return deliver([]);
    for (const observer of this.observers) observer('read', offset, length, !direct);
    if (placed.state.inline && (await this.readInline(offset, length, caller, deliver))) return;
    if (!direct) {
      this.readAhead ??= new ReadAhead(file, this.readAheadUsage, this.options.uid);
      const served = this.readAhead.serve(offset, length, deliver);
      if (served && (await served)) return;
    }

    // Checksums cover whole blocks, so the read is widened to block boundaries.
    const skip = offset % BLOCK_BYTES;
    const bytes = Math.ceil((skip + length) / BLOCK_BYTES) * BLOCK_BYTES;
    const written = file.writes.drain(offset, offset + length);
    if (written) await written;
    const buffer = dataPool.acquire(bytes);
    try {
      const blocks = buffer.subarray(0, bytes);
      const options = { uid: this.options.uid, stream: false };
      await placed.read(offset - skip, blocks, options, caller);
      deliver([bytes === length ? blocks : blocks.subarray(skip, skip + length)]);
    } catch (error) {
      throw asProgramError(placed, error, 'a read failed');
    } finally {
      dataPool.release(buffer);
    }
  }

  /** Reserves the range for an append. An append that is sure to fail is refused first, so that it leaves no gap. */
  async reserveEnd(bytes: number): Promise<Reservation> {
    await this.file.sendAppends();
    await this.confirmLocks();
    this.requireWritable();
    return this.file.reserveEnd(bytes);
  }

  /**
   * Takes a copy of an append without any call, if this client is the file's only writer, and returns its offset.
   * Otherwise it returns undefined, and the append needs `reserveEnd` and `write`.
   */
  gatherAppend(data: Buffer): number | undefined {
    this.requireWritable();
    const origin = {
      uid: this.options.uid,
      lockLossCount: this.lockLossesAtOpen,
      reservedUnder: undefined,
      direct: false,
    };
    const offset = this.file.gatherAppend(data, origin);
    if (offset !== undefined) for (const observer of this.observers) observer('write', offset, data.length, true);
    return offset;
  }

  /**
   * Queues a write. A buffered write returns a promise only when the user's write budget is used up; await it for
   * backpressure. The promise of a direct write resolves when the data servers have the data.
   *
   * `data` is copied, unless the caller passes the `pooled` buffer that contains it. The handle then owns that buffer,
   * and releases it to `dataPool` when the write has finished.
   */
  write(
    offset: number,
    data: Buffer,
    { direct, reservedUnder }: TransferOptions,
    pooled?: Buffer,
  ): Promise<void> | undefined {
    const { file } = this;
    const end = offset + data.length;
    if (end > MAX_FILE_BYTES) throw new FsError('EFBIG');
    if (reservedUnder === undefined) this.requireWritable();
    if (data.length === 0) return undefined;
    for (const observer of this.observers) observer('write', offset, data.length, !direct);
    file.markDirty(end, data.length);
    const origin = { uid: this.options.uid, lockLossCount: this.lockLossesAtOpen, reservedUnder, direct };
    if (direct) return file.writes.addDirect(offset, data, pooled, origin).then(() => this.throwNewFailure());
    return pooled ? file.writes.addPooled(offset, data, pooled, origin) : file.writes.add(offset, data, origin);
  }

  /** Makes the writes so far survive the kill of any process. Once a write has failed, every later flush fails too. */
  async flush(): Promise<void> {
    if (!this.options.write) return;
    this.file.isNew = false;
    await this.file.flush();
    this.requireNoFailure();
  }

  /**
   * Starts a flush, which keeps its place among the deferred changes. The next sync reports its failure. The file's
   * `mayDeferClose` must be true.
   */
  flushDeferred(log: ChangeLog): void {
    const { file, ino } = this;
    if (!this.options.write) return;
    this.requireNoFailure();
    const needsGate = !file.flushesInOneCommit;
    file.isNew = false;
    file.commits.lingers = !needsGate;
    const flushed = file.flushLazily();
    file.commits.lingers = false;
    if (!flushed) return;
    file.deferredCloses++;
    const checked = flushed.then(() => {
      file.deferredCloses--;
      const { failure } = file;
      if (failure && failure !== this.failureAtOpen)
        file.placed.context.pending.recordLost(`writes to inode ${ino}`, failure);
    });
    if (!needsGate) return;
    void file.commits.commitCreation();
    log.addGate(ino, checked);
  }

  /** Like `flush`, and also makes the writes survive a power loss. */
  async sync(caller?: Cancellable): Promise<void> {
    await this.file.sync(this.options.uid, caller).catch((error) => {
      throw asProgramError(this.file.placed, error, 'a sync failed');
    });
    this.requireNoFailure();
  }

  /** `mode` is that of `fallocate(2)`. */
  async allocate(mode: number, offset: number, length: number, caller?: Cancellable): Promise<void> {
    const kind = mode & ~FALLOC_KEEP_SIZE;
    const calls = FALLOCATE_CALLS.get(kind);
    if (!calls) throw new FsError('EOPNOTSUPP');
    if (offset + length > MAX_FILE_BYTES && kind !== FALLOC_PUNCH_HOLE) throw new FsError('EFBIG');
    const minSize = mode & FALLOC_KEEP_SIZE ? 0 : offset + length;
    const range = { offset, length: Math.min(length, MAX_FILE_BYTES - offset) };
    await this.confirmLocks();
    return this.file.fallocate(calls, range, minSize, this.options.uid, caller);
  }

  /** Implements `SEEK_HOLE` if `hole` is set, and `SEEK_DATA` otherwise. */
  async seek(offset: number, hole: boolean, caller?: Cancellable): Promise<number> {
    const { file } = this;
    await file.sendAppends();
    await file.writes.drain();
    if (file.placed.needsRevalidation) await file.placed.revalidate();
    const found = file.placed.state.inline
      ? seekInline(file.placed.attr.allocatedBytes, offset, hole)
      : await file.placed
          .withLayoutRetry(
            (state) => seek(file.placed, state, offset, hole ? 'hole' : 'data', this.options.uid),
            caller,
          )
          .catch((error) => {
            throw asProgramError(file.placed, error, 'a seek failed');
          });
    if (offset >= file.size || (!hole && found >= file.size)) throw new FsError('ENXIO');
    return Math.min(found, file.size);
  }

  /**
   * Takes a lock. Its new holder must see what the previous one wrote, so the file's state is refreshed once the lock
   * is granted. A driver that has a cache of its own drops it in `onFresh`.
   */
  async lock(lock: LockRequest, wait: boolean, caller?: Cancellable, onFresh?: () => unknown): Promise<void> {
    const { file } = this;
    await file.flush();
    const onGranted = async (): Promise<void> => {
      await file.placed.refresh(caller);
      await onFresh?.();
    };
    await file.locks.take(lock, { wait, handle: this, onGranted, caller });
  }

  /** Fails if locks have been lost since the file was opened. See `FileLocks.confirm`. */
  confirmLocks(): Promise<void> | undefined {
    return this.file.locks.confirm(this.lockLossesAtOpen);
  }

  async unlock(lock: LockRequest): Promise<void> {
    await this.file.flush();
    await this.file.locks.release(lock);
  }

  /** Closes the handle. This never fails, because `flush` reports the errors of writes. */
  release(): Promise<void> {
    this.readAhead?.pause();
    return this.onRelease(this);
  }

  /** Returns false, and delivers nothing, if the file turns out to have objects. */
  private async readInline(
    offset: number,
    length: number,
    caller: Cancellable | undefined,
    deliver: (pieces: Buffer[]) => void,
  ): Promise<boolean> {
    const { placed, writes, commits } = this.file;
    commits.hurry();
    const written = writes.drain(offset, offset + length);
    if (written) await written;
    const contents =
      placed.cachedContents() ??
      (await placed.readContents({ prefetch: true }, caller).catch((error: unknown) => {
        throw asProgramError(placed, error, 'a read failed');
      }));
    if (!contents) return false;
    // Fetching the contents may have shown that the file has become shorter.
    length = Math.max(0, Math.min(length, this.file.size - offset));
    const data = contents.subarray(offset, offset + length);
    deliver(data.length === length ? [data] : [data, Buffer.alloc(length - data.length)]);
    return true;
  }

  /** Each failure of an earlier write fails only one later write of this handle. */
  private throwNewFailure(): void {
    const { failure } = this.file;
    if (!failure || failure === this.failureReportedByWrite) return;
    this.failureReportedByWrite = failure;
    throw failure;
  }

  private requireNoFailure(): void {
    const { failure } = this.file;
    if (failure && failure !== this.failureAtOpen) throw failure;
  }

  private requireWritable(): void {
    this.file.locks.requireNoLossSince(this.lockLossesAtOpen);
    this.throwNewFailure();
  }
}
