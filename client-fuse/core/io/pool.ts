import { BufferPool } from '../../../base/buffers.js';

/** The maximum size of one read or write of a file. */
export const REQUEST_BYTES = 1 << 20;

/** The buffers for requests from the kernel, for write-behind and for read-ahead. */
export const dataPool = new BufferPool(96 << 20);

/** A buffer that is too small for what is gathered in it is replaced by one this many times the size needed. */
const BUFFER_GROWTH = 4;

/** Adds a copy of `data` to the first `length` bytes of a buffer from the pool, up to `REQUEST_BYTES` in all. */
export function gather(into: { buffer: Buffer; length: number }, data: Buffer): void {
  const length = into.length + data.length;
  if (length > into.buffer.length) {
    const larger = dataPool.acquire(Math.min(REQUEST_BYTES, BUFFER_GROWTH * length));
    into.buffer.copy(larger, 0, 0, into.length);
    dataPool.release(into.buffer);
    into.buffer = larger;
  }
  into.buffer.set(data, into.length);
  into.length = length;
}
