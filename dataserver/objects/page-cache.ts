// Loads an object's blocks into the page cache on the thread pool, so that reading them does not block the event loop.
import { read } from 'node:fs';
import { promisify } from 'node:util';
import { FADV_WILLNEED, native } from '../../base/native.js';
import { dataPosition, PAGE_BYTES, pagePosition, SEGMENT_BYTES, segmentEnd, STRIDE_BYTES } from './format.js';

/**
 * The kernel reads ahead no more at a time than one request to the device can carry, so we ask in pieces of this size.
 */
const READAHEAD_BYTES = (1 << 20) + PAGE_BYTES;
const readAsync = promisify(read);
/** Receives data that is read only to fill the page cache. Its contents are never used. */
let sink: Buffer | undefined;

/** Whether part of the range is missing from the page cache. Returns false on kernels that cannot tell. */
export function isUncached(fd: number, position: number, length: number): boolean {
  const cached = native.cachedBytes(fd, position, length);
  return cached >= 0 && cached < length;
}

/** Asks the kernel to start reading the blocks, and does not wait for the data. */
export async function startReadahead(fd: number, offset: number, length: number): Promise<void> {
  const end = dataPosition(offset + length - 1) + 1;
  for (let at = dataPosition(offset) - PAGE_BYTES; at < end; at += READAHEAD_BYTES) {
    await native.fadviseAsync(fd, at, Math.min(READAHEAD_BYTES, end - at), FADV_WILLNEED);
  }
}

/**
 * Loads blocks and their checksums into the page cache, and returns how many separate ranges were not cached. Errors
 * are ignored here, because the read that follows reports them.
 */
export async function prefetch(fd: number, offset: number, length: number): Promise<number> {
  sink ??= Buffer.allocUnsafeSlow(STRIDE_BYTES);
  let uncachedRanges = 0;
  for (let at = offset; at < offset + length; at = segmentEnd(at)) {
    const page = pagePosition(at);
    const from = at % SEGMENT_BYTES === 0 ? page : dataPosition(at);
    const to = dataPosition(Math.min(offset + length, segmentEnd(at)) - 1) + 1;
    const checksumsSeparate = from !== page && native.cachedBytes(fd, page, PAGE_BYTES) < PAGE_BYTES;
    if (isUncached(fd, from, to - from)) uncachedRanges++;
    const reads = [];
    if (checksumsSeparate) {
      uncachedRanges++;
      reads.push(readAsync(fd, sink, 0, PAGE_BYTES, page));
    }
    reads.push(readAsync(fd, sink, 0, to - from, from));
    await Promise.allSettled(reads);
  }
  return uncachedRanges;
}

/** Like `prefetch`, but loads only the metadata page of the segment that contains `offset`. */
export async function prefetchChecksums(fd: number, offset: number): Promise<void> {
  sink ??= Buffer.allocUnsafeSlow(STRIDE_BYTES);
  await Promise.allSettled([readAsync(fd, sink, 0, PAGE_BYTES, pagePosition(offset))]);
}
