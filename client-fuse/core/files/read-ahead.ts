import { at } from '../../../policy/assert.js';
import { BLOCK_BYTES, roundBytes } from '../../../policy/layout/layout.js';
import { dataPool, REQUEST_BYTES } from '../io/pool.js';
import type { OpenFile } from './open-file.js';

const CHUNK_BYTES = REQUEST_BYTES;
/** The streams of a client divide this much memory among their windows. */
const SHARED_BYTES = 64 << 20;
/** The hard limit on the memory of all streams together. */
const MAX_HELD_BYTES = 96 << 20;
/** A stream's share is at least this large, however many streams there are. */
const MIN_SHARE_BYTES = 2 << 20;
/** A window grows to this many rounds of the layout's stripes, which keeps all its servers busy. */
const WINDOW_ROUNDS = 2;
/** A window may grow to this size even if the rounds are short. */
const MIN_FULL_WINDOW_BYTES = 8 << 20;
/** A stream frees its memory when its handle has neither read nor waited for this long. */
export const IDLE_MS = 1000;
const MAX_STREAM_STARTS = 256;
/**
 * Read-ahead begins after this many sequential bytes, so that two random reads that happen to be adjacent fetch
 * nothing.
 */
const SEQUENTIAL_THRESHOLD_BYTES = 128 << 10;

interface Chunk {
  buffer: Buffer;
  bytes: number;
  /** Resolves with true when the data is in `buffer`, or with false if the fetch has failed. */
  ready: Promise<boolean>;
  /** One reference each for the stream's map of chunks, the fetch, and every read that waits for the chunk. */
  refCount: number;
}

/** The memory that the read-ahead streams of one client use together. */
export class ReadAheadUsage {
  readonly active = new Set<ReadAhead>();
  heldBytes = 0;
}

/** Prefetches for one handle while it reads sequentially. Such a run of reads is called a stream. */
export class ReadAhead {
  /** By index, which is the chunk's offset divided by `CHUNK_BYTES`. */
  private readonly chunks = new Map<number, Chunk>();
  /** The offset at which the stream began. */
  private start = 0;
  /** The offset at which the next read is expected. */
  private next = 0;
  /** This stream's entry in the file's `streamStarts`, or -1. The entry stays there when the handle is closed. */
  private registeredStart = -1;
  private contentVersion = 0;
  private waitingReads = 0;
  private idleTimer: NodeJS.Timeout | undefined;

  constructor(
    private readonly file: OpenFile,
    private readonly usage: ReadAheadUsage,
    private readonly uid: number,
  ) {}

  /**
   * Serves a read, whose range must lie within the file, from the prefetched chunks. If it returns undefined or
   * resolves with false, nothing has been delivered, and the caller must read the range itself.
   */
  serve(offset: number, length: number, deliver: (pieces: Buffer[]) => void): Promise<boolean> | undefined {
    const end = offset + length;
    const first = Math.floor(offset / CHUNK_BYTES);
    const last = Math.floor((end - 1) / CHUNK_BYTES);
    const changed = this.contentVersion !== this.file.contentVersion;
    if (changed || (offset !== this.next && !this.chunks.has(first))) this.restart(offset);
    this.next = Math.max(this.next, end);
    if (offset - this.start < SEQUENTIAL_THRESHOLD_BYTES || this.file.size <= CHUNK_BYTES) return undefined;
    for (const index of this.chunks.keys()) if (index < first) this.drop(index);
    const wanted = this.fill(first, last);
    return wanted && this.deliverWhenReady(wanted, offset - first * CHUNK_BYTES, length, deliver);
  }

  /** Frees the stream's memory. The stream resumes if the handle goes on reading. */
  pause(): void {
    for (const index of this.chunks.keys()) this.drop(index);
    this.usage.active.delete(this);
    clearTimeout(this.idleTimer);
    this.idleTimer = undefined;
  }

  private restart(offset: number): void {
    this.pause();
    this.start = offset;
    this.next = offset;
    this.contentVersion = this.file.contentVersion;
  }

  /** Counts this stream among the active ones until it has been idle for `IDLE_MS`. */
  private activate(): void {
    const { streamStarts } = this.file;
    const onIdle = (): void => {
      if (this.waitingReads > 0) this.idleTimer?.refresh();
      else this.pause();
    };
    this.idleTimer = setTimeout(onIdle, IDLE_MS).unref();
    this.usage.active.add(this);
    streamStarts.delete(this.registeredStart);
    if (streamStarts.size >= MAX_STREAM_STARTS) streamStarts.clear();
    this.registeredStart = this.start;
    streamStarts.add(this.start);
  }

  /** Returns the offset up to which to prefetch. The window is never larger than what the stream has read so far. */
  private windowEnd(): number {
    const { file } = this;
    const firstRegion = at(file.placed.state.layout.regions, 0);
    const fullBytes = Math.max(MIN_FULL_WINDOW_BYTES, WINDOW_ROUNDS * roundBytes(firstRegion));
    const shareBytes = Math.max(MIN_SHARE_BYTES, SHARED_BYTES / this.usage.active.size);
    let end = Math.min(file.size, this.next + Math.min(this.next - this.start, fullBytes, shareBytes));
    for (const start of file.streamStarts) if (start >= this.next) end = Math.min(end, start);
    return end;
  }

  /** Fetches the chunks of the window. Returns those from `first` to `last`, or undefined if memory is short. */
  private fill(first: number, last: number): Chunk[] | undefined {
    if (this.idleTimer) this.idleTimer.refresh();
    else this.activate();
    const end = this.windowEnd();
    const wanted: Chunk[] = [];
    for (let index = first; index * CHUNK_BYTES < end; index++) {
      const chunk = this.chunks.get(index) ?? (this.usage.heldBytes < MAX_HELD_BYTES ? this.fetch(index) : undefined);
      if (!chunk) break;
      if (index <= last) wanted.push(chunk);
    }
    return wanted.length > last - first ? wanted : undefined;
  }

  private fetch(index: number): Chunk {
    const { placed, writes, size } = this.file;
    const offset = index * CHUNK_BYTES;
    const bytes = Math.min(CHUNK_BYTES, Math.ceil((size - offset) / BLOCK_BYTES) * BLOCK_BYTES);
    const buffer = dataPool.acquire(CHUNK_BYTES);
    const read = async (): Promise<boolean> => {
      const written = writes.drain(offset, offset + bytes);
      if (written) await written;
      await placed.read(offset, buffer.subarray(0, bytes), { uid: this.uid, stream: true });
      return true;
    };
    const ready = read().catch(() => {
      // A read that needs this chunk fetches its own range instead, and reports the error if that fails too.
      return false;
    });
    const chunk = { buffer, bytes, ready, refCount: 2 };
    void chunk.ready.then(() => this.unref(chunk));
    this.usage.heldBytes += CHUNK_BYTES;
    this.chunks.set(index, chunk);
    return chunk;
  }

  private async deliverWhenReady(
    chunks: Chunk[],
    skip: number,
    length: number,
    deliver: (pieces: Buffer[]) => void,
  ): Promise<boolean> {
    for (const chunk of chunks) chunk.refCount++;
    this.waitingReads++;
    try {
      const pieces: Buffer[] = [];
      for (const { ready, buffer, bytes } of chunks) {
        // Damage elsewhere in the chunk must not fail this read, so the caller reads its range directly.
        if (!(await ready)) return false;
        const piece = buffer.subarray(skip, Math.min(bytes, skip + length));
        pieces.push(piece);
        length -= piece.length;
        skip = 0;
      }
      if (length === 0) deliver(pieces);
      return length === 0;
    } finally {
      this.waitingReads--;
      this.idleTimer?.refresh();
      for (const chunk of chunks) this.unref(chunk);
    }
  }

  private drop(index: number): void {
    const chunk = this.chunks.get(index);
    this.chunks.delete(index);
    if (chunk) this.unref(chunk);
  }

  private unref(chunk: Chunk): void {
    chunk.refCount--;
    if (chunk.refCount > 0) return;
    dataPool.release(chunk.buffer);
    this.usage.heldBytes -= CHUNK_BYTES;
  }
}
