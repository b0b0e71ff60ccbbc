import { FsError } from '../../../base/errno.js';
import { FALLOC_KEEP_SIZE, FALLOC_PUNCH_HOLE, FALLOC_ZERO_RANGE } from '../../../base/native.js';
import type { Operation } from '../../../policy/costs.js';
import { BLOCK_BYTES } from '../../../policy/layout.js';
import type { LockRequest } from '../../../wire/calls/metadata.js';
import type { Cancellable } from '../../../wire/cluster-link.js';
import { MAX_FILE_BYTES } from '../../../wire/model/inode.js';
import { asProgramError } from '../io/failures.js';
import { dataPool } from '../io/pool.js';
import { readBlocks, seek } from '../io/read.js';
import type { OpenFile, Reservation } from './open-file.js';
import { ReadAhead, type ReadAheadUsage } from './read-ahead.js';

export interface OpenOptions {
  /** The user to whom DAM charges the handle's requests. */
  uid: number;
  write: boolean;
  /** Its name has just been looked up, so it is opened even if it has been deleted since. */
  justFound?: boolean;
}

export interface TransferOptions {
  /** Past read-ahead and write-behind. */
  direct: boolean;
  caller?: Cancellable | undefined;
  /** For a write to a reserved place: the `trimSeq` of the reservation. */
  reservedUnder?: number | undefined;
}

/** Hears of each read and write of a handle. */
export type Observer = (op: Operation, offset: number, length: number, buffered: boolean) => void;

/** One opening of a file. A read or write is at most `REQUEST_BYTES` long. */
export class Handle {
  readonly observers: Observer[] = [];
  private readAhead: ReadAhead | undefined;
  /** A failure from before this opening is not ours to report. */
  private readonly failureAtOpen: FsError | undefined;
  private failureReportedByWrite: FsError | undefined;
  private readonly lockLossesAtOpen: number;

  constructor(
    readonly file: OpenFile,
    readonly options: OpenOptions,
    private readonly streams: ReadAheadUsage,
    private readonly onRelease: (handle: Handle) => Promise<void>,
  ) {
    this.failureAtOpen = this.failureReportedByWrite = file.failure;
    this.lockLossesAtOpen = file.locks.lossCount;
  }

  get ino(): number {
    return this.file.placed.ino;
  }

  /** The pieces are valid only during `deliver`. They are short only at the end of the file. */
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
    if (file.lateWrites) await file.lateWrites;
    if (direct && offset + length > file.size) await placed.refresh(caller);
    else if (placed.needsRevalidation) await placed.revalidate();
    length = Math.min(length, file.size - offset);
    if (length <= 0) return deliver([]);
    for (const observer of this.observers) observer('read', offset, length, !direct);
    const served = direct
      ? undefined
      : (this.readAhead ??= new ReadAhead(file, this.streams, this.options.uid)).serve(offset, length, deliver);
    if (served && (await served)) return;

    const skip = offset % BLOCK_BYTES;
    const bytes = Math.ceil((skip + length) / BLOCK_BYTES) * BLOCK_BYTES;
    const written = file.writes.drain(offset, offset + length);
    if (written) await written;
    const buffer = dataPool.acquire(bytes);
    try {
      const [blocks, reader] = [buffer.subarray(0, bytes), { uid: this.options.uid, stream: false }];
      await placed.withLayoutRetry((state) => readBlocks(placed, state, offset - skip, blocks, reader), caller);
      deliver([bytes === length ? blocks : blocks.subarray(skip, skip + length)]);
    } catch (error) {
      throw asProgramError(placed, error, 'a read failed');
    } finally {
      dataPool.release(buffer);
    }
  }

  /** A write that is sure to fail must leave no gap, so the reasons for that are checked first. */
  async reserveEnd(bytes: number): Promise<Reservation> {
    await this.confirmLocks();
    this.requireWritable();
    return this.file.reserveEnd(bytes);
  }

  /**
   * Has finished with `data` when it returns, unless it is given the `pooled` buffer that `data` is part of, which it
   * then gives back to `dataPool`.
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
    const origin = { uid: this.options.uid, losses: this.lockLossesAtOpen, reservedUnder };
    const room = pooled ? file.writes.addPooled(offset, data, pooled, origin) : file.writes.add(offset, data, origin);
    return direct ? file.writes.drain(offset, end)?.then(() => this.throwNewFailure()) : room;
  }

  /** After this, the writes survive the kill of any process. Once a write has failed, this fails every time. */
  async flush(): Promise<void> {
    if (!this.options.write) return;
    await this.file.flush();
    this.requireNoFailure();
  }

  async sync(caller?: Cancellable): Promise<void> {
    await this.file.sync(this.options.uid, caller).catch((error) => {
      throw asProgramError(this.file.placed, error, 'a sync failed');
    });
    this.requireNoFailure();
  }

  /** `mode` is that of `fallocate(2)`. */
  async allocate(mode: number, offset: number, length: number, caller?: Cancellable): Promise<void> {
    const kind = mode & ~FALLOC_KEEP_SIZE;
    if (![0, FALLOC_PUNCH_HOLE, FALLOC_ZERO_RANGE].includes(kind)) throw new FsError('EOPNOTSUPP');
    if (offset + length > MAX_FILE_BYTES && kind !== FALLOC_PUNCH_HOLE) throw new FsError('EFBIG');
    const calls = [
      ...(kind === 0 ? [] : (['punch'] as const)),
      ...(kind === FALLOC_PUNCH_HOLE ? [] : (['allocate'] as const)),
    ];
    const range = { offset, length: Math.min(length, MAX_FILE_BYTES - offset) };
    await this.confirmLocks();
    return this.file.fallocate(calls, range, mode & FALLOC_KEEP_SIZE ? 0 : offset + length, this.options.uid, caller);
  }

  /** `SEEK_HOLE` or `SEEK_DATA`. */
  async seek(offset: number, hole: boolean, caller?: Cancellable): Promise<number> {
    const { file } = this;
    await file.writes.drain();
    const found = await file.placed
      .withLayoutRetry((state) => seek(file.placed, state, offset, hole, this.options.uid), caller)
      .catch((error) => {
        throw asProgramError(file.placed, error, 'a seek failed');
      });
    if (offset >= file.size || (!hole && found >= file.size)) throw new FsError('ENXIO');
    return Math.min(found, file.size);
  }

  /** Whoever gets a lock sees what its last holder wrote. A driver that has a cache of its own drops it in `onFresh`. */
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

  /** Never fails: `flush` is where errors are told. */
  release(): Promise<void> {
    this.readAhead?.pause();
    return this.onRelease(this);
  }

  private throwNewFailure(): void {
    const { failure } = this.file;
    if (failure && failure !== this.failureReportedByWrite) throw (this.failureReportedByWrite = failure);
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
