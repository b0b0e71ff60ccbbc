import { read } from 'node:fs';
import { promisify } from 'node:util';
import { FADV_WILLNEED, native } from '../../base/native.js';
import { dataPosition, PAGE_BYTES, SEGMENT_BYTES, segmentEnd, STRIDE_BYTES } from './format.js';

/** Brings an object's blocks into the page cache, so that reading them does not hold up the event loop. */

const REQUESTED_BYTES = (1 << 20) + PAGE_BYTES;
const readAsync = promisify(read);
/** Takes what is read only to bring it into the page cache. */
let sink: Buffer | undefined;

/** False where the kernel cannot say. */
export function isUncached(fd: number, position: number, length: number): boolean {
  const cached = native.cachedBytes(fd, position, length);
  return cached >= 0 && cached < length;
}

/** Has the kernel start to read the blocks. It takes no more at a time than one request to the device can carry. */
export async function requestBlocks(fd: number, offset: number, length: number): Promise<void> {
  const end = dataPosition(offset + length - 1) + 1;
  for (let at = dataPosition(offset) - PAGE_BYTES; at < end; at += REQUESTED_BYTES) {
    await native.fadviseAsync(fd, at, Math.min(REQUESTED_BYTES, end - at), FADV_WILLNEED);
  }
}

/**
 * Brings blocks and their checksums into the page cache, off the event loop, and returns how many separate parts that had
 * to read. A failure shows in the read that follows.
 */
export async function warm(fd: number, offset: number, length: number): Promise<number> {
  sink ??= Buffer.allocUnsafeSlow(STRIDE_BYTES);
  let parts = 0;
  for (let at = offset; at < offset + length; at = segmentEnd(at)) {
    const page = Math.floor(at / SEGMENT_BYTES) * STRIDE_BYTES;
    const from = at % SEGMENT_BYTES === 0 ? page : dataPosition(at);
    const to = dataPosition(Math.min(offset + length, segmentEnd(at)) - 1) + 1;
    const sumsApart = from !== page && native.cachedBytes(fd, page, PAGE_BYTES) < PAGE_BYTES;
    if (isUncached(fd, from, to - from)) parts++;
    if (sumsApart) parts++;
    await Promise.allSettled([
      sumsApart && readAsync(fd, sink, 0, PAGE_BYTES, page),
      readAsync(fd, sink, 0, to - from, from),
    ]);
  }
  return parts;
}

/** Like `warm`, for just the page of the segment that has `offset`. */
export async function warmSums(fd: number, offset: number): Promise<void> {
  sink ??= Buffer.allocUnsafeSlow(STRIDE_BYTES);
  await Promise.allSettled([readAsync(fd, sink, 0, PAGE_BYTES, Math.floor(offset / SEGMENT_BYTES) * STRIDE_BYTES)]);
}
