import { alignedBuffer } from './native.js';

export const EMPTY: Buffer = Buffer.alloc(0);

const SMALLEST_BYTES = 4096;
/** Every pooled buffer is this much larger than a power of two, to fit a header or a range rounded to blocks. */
const SPARE_BYTES = 8192;

/** Reuses buffers, because on the data path allocating a megabyte costs more than copying one. */
export class BufferPool {
  /** The free buffers of each size class. A class has no list until one of its buffers is released. */
  private readonly free: Buffer[][] = [];
  private freeBytes = 0;

  constructor(private readonly maxFreeBytes: number) {}

  /** Returns a page-aligned buffer of at least `bytes`, with arbitrary contents. */
  acquire(bytes: number): Buffer {
    const sizeClass = classOf(bytes);
    const buffer = this.free[sizeClass]?.pop();
    if (!buffer) return alignedBuffer((SMALLEST_BYTES << sizeClass) + SPARE_BYTES);
    this.freeBytes -= buffer.length;
    return buffer;
  }

  /** `buffer` must be the very one that `acquire` returned, not a slice. Nothing may refer to it afterwards. */
  release(buffer: Buffer): void {
    if (this.freeBytes + buffer.length > this.maxFreeBytes) return;
    this.freeBytes += buffer.length;
    const sizeClass = classOf(buffer.length);
    this.free[sizeClass] ??= [];
    this.free[sizeClass].push(buffer);
  }
}

/** Returns the smallest n for which a buffer of `(SMALLEST_BYTES << n) + SPARE_BYTES` holds `bytes`. */
function classOf(bytes: number): number {
  return 32 - Math.clz32((Math.max(bytes - SPARE_BYTES, SMALLEST_BYTES) - 1) / SMALLEST_BYTES);
}

export function totalBytes(buffers: readonly Buffer[]): number {
  let total = 0;
  for (const buffer of buffers) total += buffer.length;
  return total;
}

/** Returns what follows the first `bytes` of `buffers`, without copying. */
export function skipBytes(buffers: readonly Buffer[], bytes: number): Buffer[] {
  let index = 0;
  for (const buffer of buffers) {
    if (buffer.length > bytes) break;
    bytes -= buffer.length;
    index++;
  }
  const rest = buffers.slice(index);
  if (rest[0] && bytes > 0) rest[0] = rest[0].subarray(bytes);
  return rest;
}

/** Returns the first `bytes` of `buffers`, without copying. */
export function firstBytes(buffers: readonly Buffer[], bytes: number): Buffer[] {
  const first: Buffer[] = [];
  for (const buffer of buffers) {
    if (bytes <= 0) break;
    first.push(buffer.length <= bytes ? buffer : buffer.subarray(0, bytes));
    bytes -= buffer.length;
  }
  return first;
}
