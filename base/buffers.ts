import { alignedBuffer } from './native.js';

export const EMPTY: Buffer = Buffer.alloc(0);

const SMALLEST_BYTES = 4096;
/** Every pooled buffer has this much room beyond its power of two, for a header or for rounding to blocks. */
const SPARE_BYTES = 8192;

/** Reuses buffers, since on the data path a fresh megabyte costs more than copying one. */
export class BufferPool {
  private readonly free: Buffer[][] = [];
  private freeBytes = 0;

  constructor(private readonly maxFreeBytes: number) {}

  /** A page-aligned buffer of at least `bytes`, with arbitrary contents. */
  acquire(bytes: number): Buffer {
    const sizeClass = classOf(bytes);
    const buffer = this.free[sizeClass]?.pop();
    if (!buffer) return alignedBuffer((SMALLEST_BYTES << sizeClass) + SPARE_BYTES);
    this.freeBytes -= buffer.length;
    return buffer;
  }

  /** Takes back a buffer exactly as `take` gave it. Nothing may refer to it afterwards. */
  release(buffer: Buffer): void {
    if (this.freeBytes + buffer.length > this.maxFreeBytes) return;
    this.freeBytes += buffer.length;
    (this.free[classOf(buffer.length)] ??= []).push(buffer);
  }
}

function classOf(bytes: number): number {
  return 32 - Math.clz32((Math.max(bytes - SPARE_BYTES, SMALLEST_BYTES) - 1) / SMALLEST_BYTES);
}

export function totalBytes(buffers: readonly Buffer[]): number {
  let total = 0;
  for (const buffer of buffers) total += buffer.length;
  return total;
}

/** What is left of `buffers` after their first `bytes`. */
export function skipBytes(buffers: readonly Buffer[], bytes: number): Buffer[] {
  let index = 0;
  for (let next = buffers[0]; next && next.length <= bytes; next = buffers[++index]) bytes -= next.length;
  const rest = buffers.slice(index);
  if (rest[0] && bytes > 0) rest[0] = rest[0].subarray(bytes);
  return rest;
}

/** The first `bytes` of `buffers`. */
export function firstBytes(buffers: readonly Buffer[], bytes: number): Buffer[] {
  const first: Buffer[] = [];
  for (const buffer of buffers) {
    if (bytes <= 0) break;
    first.push(buffer.length <= bytes ? buffer : buffer.subarray(0, bytes));
    bytes -= buffer.length;
  }
  return first;
}
