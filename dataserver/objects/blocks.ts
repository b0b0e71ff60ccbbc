import { read } from 'node:fs';
import { promisify } from 'node:util';
import { firstBytes, skipBytes, totalBytes } from '../../wire/buffers.js';
import { sumsBytes } from '../../wire/checksums.js';
import { checked, ERRNO, FsError } from '../../wire/errno.js';
import { FADV_WILLNEED, native, SEEK_DATA, SEEK_HOLE } from '../../wire/native.js';
import { dataPosition, offsetAt, PAGE_BYTES, SEGMENT_BYTES, segmentEnd, STRIDE_BYTES, sumsPosition } from './format.js';

/** Reads and writes of whole blocks and their sums in an object's file. */

const REQUESTED_BYTES = (1 << 20) + PAGE_BYTES;
const readAsync = promisify(read);
/** Takes what is read only to bring it into the page cache. */
let sink: Buffer | undefined;

export function writeFully(fd: number, buffers: readonly Buffer[], position: number): void {
  for (let left = totalBytes(buffers); ;) {
    const count = checked(native.pwritev(fd, buffers, position), 'write');
    if ((left -= count) === 0) return;
    buffers = skipBytes(buffers, count);
    position += count;
  }
}

/** False where the kernel cannot say. */
function isUncached(fd: number, position: number, length: number): boolean {
  const cached = native.cachedBytes(fd, position, length);
  return cached >= 0 && cached < length;
}

function readFully(fd: number, into: Buffer, position: number, flags: number): boolean {
  // On recent kernels RWF_NOWAIT starts the read that it does not wait for, ahead of the fair queue.
  if (flags !== 0 && isUncached(fd, position, into.length)) return false;
  const count = native.pread(fd, into, position, flags);
  if (count === into.length) return true;
  if (flags !== 0) return false;
  throw new FsError(
    'EUCLEAN',
    count === -ERRNO.EIO ? 'the device cannot read the object' : 'the object has been cut short',
  );
}

/** With RWF_NOWAIT in `flags`, returns false if the page cache does not have it all. */
export function readBlocks(fd: number, offset: number, data: Buffer, sums: Buffer, flags = 0): boolean {
  for (let done = 0; done < data.length;) {
    const at = offset + done;
    const end = Math.min(data.length, segmentEnd(at) - offset);
    const whole = end - done === data.length;
    if (!readFully(fd, whole ? sums : sums.subarray(sumsBytes(done), sumsBytes(end)), sumsPosition(at), flags))
      return false;
    if (!readFully(fd, whole ? data : data.subarray(done, end), dataPosition(at), flags)) return false;
    done = end;
  }
  return true;
}

export function writeBlocks(fd: number, offset: number, data: readonly Buffer[], sums: Buffer): void {
  while (sums.length > sumsBytes(segmentEnd(offset) - offset)) {
    const bytes = segmentEnd(offset) - offset;
    writeBlocks(fd, offset, firstBytes(data, bytes), sums.subarray(0, sumsBytes(bytes)));
    [offset, data, sums] = [offset + bytes, skipBytes(data, bytes), sums.subarray(sumsBytes(bytes))];
  }
  writeFully(fd, data, dataPosition(offset));
  writeFully(fd, [sums], sumsPosition(offset));
}

/** Has the kernel start to read the blocks. It takes no more at a time than one request to the device can carry. */
export async function request(fd: number, offset: number, length: number): Promise<void> {
  const end = dataPosition(offset + length - 1) + 1;
  for (let at = dataPosition(offset) - PAGE_BYTES; at < end; at += REQUESTED_BYTES) {
    await native.fadviseAsync(fd, at, Math.min(REQUESTED_BYTES, end - at), FADV_WILLNEED);
  }
}

/**
 * Brings blocks and their sums into the page cache, off the event loop, and returns how many separate parts that had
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

/** The first offset from `offset` on that has data, or Infinity. */
export function nextData(fd: number, offset: number): number {
  for (;;) {
    const position = native.lseek(fd, dataPosition(offset), SEEK_DATA);
    if (position === -ERRNO.ENXIO) return Infinity;
    offset = offsetAt(checked(position, 'seek'));
    if (position % STRIDE_BYTES >= PAGE_BYTES) return offset;
  }
}

export function nextHole(fd: number, offset: number): number {
  const position = native.lseek(fd, dataPosition(offset), SEEK_HOLE);
  return position === -ERRNO.ENXIO ? offset : offsetAt(checked(position, 'seek'));
}
