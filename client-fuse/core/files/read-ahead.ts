import { BLOCK_BYTES, roundBytes } from '../../../policy/layout.js';
import { dataPool, REQUEST_BYTES } from '../io/pool.js';
import { readBlocks } from '../io/read.js';
import type { OpenFile } from './open-file.js';

const CHUNK_BYTES = REQUEST_BYTES;
/** What all streams together aim for, and what they never exceed. */
const SHARED_BYTES = 64 << 20;
const MAX_HELD_BYTES = 96 << 20;
const MIN_WINDOW_BYTES = 2 << 20;
const WINDOW_ROUNDS = 2;
/** A stream whose handle has neither read nor waited for this long gives its memory back. */
export const IDLE_MS = 1000;
const MAX_STARTS = 256;
/** A stream is believed after this much, so that two neighbouring random reads fetch nothing. */
const BELIEVED_BYTES = 128 << 10;

interface Chunk {
  buffer: Buffer;
  bytes: number;
  /** Says whether it could be read. */
  ready: Promise<boolean>;
  /** The list of chunks, the fetch, and each read that waits for it. */
  users: number;
}

/** What the streams of one client share. */
export class ReadAheadUsage {
  readonly active = new Set<ReadAhead>();
  heldBytes = 0;
}

/** Reads ahead of one handle that reads in sequence. */
export class ReadAhead {
  private readonly chunks = new Map<number, Chunk>();
  private start = 0;
  private next = 0;
  /** Its entry in the file's `streamStarts`, which stays when the handle is closed. */
  private noted = -1;
  private contentVersion = 0;
  private waiting = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    private readonly file: OpenFile,
    private readonly streams: ReadAheadUsage,
    private readonly uid: number,
  ) {}

  /** Resolves with false, or returns nothing, if the caller must read for itself. The range is within the file. */
  serve(offset: number, length: number, deliver: (pieces: Buffer[]) => void): Promise<boolean> | undefined {
    const end = offset + length;
    const [first, last] = [Math.floor(offset / CHUNK_BYTES), Math.floor((end - 1) / CHUNK_BYTES)];
    const changed = this.contentVersion !== this.file.contentVersion;
    if (changed || (offset !== this.next && !this.chunks.has(first))) this.restart(offset);
    this.next = Math.max(this.next, end);
    if (offset - this.start < BELIEVED_BYTES || this.file.size <= CHUNK_BYTES) return undefined;
    for (const index of this.chunks.keys()) if (index < first) this.drop(index);
    const wanted = this.fill(first, last);
    return wanted && this.deliverWhenReady(wanted, offset - first * CHUNK_BYTES, length, deliver);
  }

  /** Frees what is held. The stream goes on if the handle reads on. */
  pause(): void {
    for (const index of this.chunks.keys()) this.drop(index);
    this.streams.active.delete(this);
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private restart(offset: number): void {
    this.pause();
    this.start = this.next = offset;
    this.contentVersion = this.file.contentVersion;
  }

  /** Returns the chunks from `first` to `last`, unless memory is short. */
  private fill(first: number, last: number): Chunk[] | undefined {
    const { file, streams } = this;
    if (this.timer) this.timer.refresh();
    else {
      this.timer = setTimeout(() => (this.waiting > 0 ? this.timer?.refresh() : this.pause()), IDLE_MS).unref();
      streams.active.add(this);
      file.streamStarts.delete(this.noted);
      if (file.streamStarts.size >= MAX_STARTS) file.streamStarts.clear();
      file.streamStarts.add((this.noted = this.start));
    }
    const [region] = file.placed.state.layout.regions;
    const useful = Math.max(4 * MIN_WINDOW_BYTES, WINDOW_ROUNDS * (region ? roundBytes(region) : 0));
    const window = Math.min(
      this.next - this.start,
      useful,
      Math.max(MIN_WINDOW_BYTES, SHARED_BYTES / streams.active.size),
    );
    let end = Math.min(file.size, this.next + window);
    for (const start of file.streamStarts) if (start >= this.next) end = Math.min(end, start);
    const wanted: Chunk[] = [];
    for (let index = first; index * CHUNK_BYTES < end; index++) {
      const chunk = this.chunks.get(index) ?? (streams.heldBytes < MAX_HELD_BYTES ? this.fetch(index) : undefined);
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
      await placed.withLayoutRetry((state) =>
        readBlocks(placed, state, offset, buffer.subarray(0, bytes), { uid: this.uid, stream: true }),
      );
      return true;
    };
    const chunk = { buffer, bytes, ready: read().catch(() => false), users: 2 };
    void chunk.ready.then(() => this.leave(chunk));
    this.streams.heldBytes += CHUNK_BYTES;
    this.chunks.set(index, chunk);
    return chunk;
  }

  private async deliverWhenReady(
    chunks: Chunk[],
    skip: number,
    length: number,
    deliver: (pieces: Buffer[]) => void,
  ): Promise<boolean> {
    for (const chunk of chunks) chunk.users++;
    this.waiting++;
    try {
      const pieces: Buffer[] = [];
      for (const { ready, buffer, bytes } of chunks) {
        // Damage nearby must not fail a read that does not touch it.
        if (!(await ready)) return false;
        const piece = buffer.subarray(skip, Math.min(bytes, skip + length));
        pieces.push(piece);
        length -= piece.length;
        skip = 0;
      }
      if (length === 0) deliver(pieces);
      return length === 0;
    } finally {
      this.waiting--;
      this.timer?.refresh();
      for (const chunk of chunks) this.leave(chunk);
    }
  }

  private drop(index: number): void {
    const chunk = this.chunks.get(index);
    this.chunks.delete(index);
    if (chunk) this.leave(chunk);
  }

  private leave(chunk: Chunk): void {
    if (--chunk.users > 0) return;
    dataPool.release(chunk.buffer);
    this.streams.heldBytes -= CHUNK_BYTES;
  }
}
