// Reads and writes whole blocks and their checksums in an object's file.
import { firstBytes, skipBytes, totalBytes } from '../../base/buffers.js';
import { checkSyscall, ERRNO, FsError } from '../../base/errno.js';
import { native, SEEK_DATA, SEEK_HOLE } from '../../base/native.js';
import { checksumListBytes } from '../../wire/checksums.js';
import { checksumsPosition, dataPosition, offsetAt, PAGE_BYTES, segmentEnd, STRIDE_BYTES } from './format.js';
import { isUncached } from './page-cache.js';

export function writeFully(fd: number, buffers: readonly Buffer[], position: number): void {
  let left = totalBytes(buffers);
  for (;;) {
    const count = checkSyscall(native.pwritev(fd, buffers, position), 'write');
    left -= count;
    if (left === 0) return;
    buffers = skipBytes(buffers, count);
    position += count;
  }
}

function readFully(fd: number, into: Buffer, position: number, flags: number): boolean {
  // On recent kernels, RWF_NOWAIT starts the read even though it does not wait, which would bypass the fair queue.
  if (flags !== 0 && isUncached(fd, position, into.length)) return false;
  const count = native.pread(fd, into, position, flags);
  if (count === into.length) return true;
  if (flags !== 0) return false;
  throw new FsError(
    'EUCLEAN',
    count === -ERRNO.EIO ? 'the device cannot read the object' : "the object's file is too short",
  );
}

/** With RWF_NOWAIT in `flags`, returns false if the page cache does not hold the whole range. */
export function readBlocks(fd: number, offset: number, data: Buffer, checksums: Buffer, flags = 0): boolean {
  for (let done = 0; done < data.length;) {
    const at = offset + done;
    const end = Math.min(data.length, segmentEnd(at) - offset);
    const whole = end - done === data.length;
    if (
      !readFully(
        fd,
        whole ? checksums : checksums.subarray(checksumListBytes(done), checksumListBytes(end)),
        checksumsPosition(at),
        flags,
      )
    )
      return false;
    if (!readFully(fd, whole ? data : data.subarray(done, end), dataPosition(at), flags)) return false;
    done = end;
  }
  return true;
}

/** Reads the checksums of a range within one segment. A length of 0 or less gives an empty list. */
export function readChecksums(fd: number, offset: number, length: number): Buffer {
  const checksums = Buffer.alloc(checksumListBytes(Math.max(0, length)));
  if (checksums.length > 0) readFully(fd, checksums, checksumsPosition(offset), 0);
  return checksums;
}

export function writeBlocks(fd: number, offset: number, data: readonly Buffer[], checksums: Buffer): void {
  while (checksums.length > checksumListBytes(segmentEnd(offset) - offset)) {
    const bytes = segmentEnd(offset) - offset;
    writeBlocks(fd, offset, firstBytes(data, bytes), checksums.subarray(0, checksumListBytes(bytes)));
    offset += bytes;
    data = skipBytes(data, bytes);
    checksums = checksums.subarray(checksumListBytes(bytes));
  }
  writeFully(fd, data, dataPosition(offset));
  writeFully(fd, [checksums], checksumsPosition(offset));
}

/** Returns the first offset at or after `offset` that has data, or Infinity. Metadata pages do not count. */
export function nextData(fd: number, offset: number): number {
  for (;;) {
    const position = native.lseek(fd, dataPosition(offset), SEEK_DATA);
    if (position === -ERRNO.ENXIO) return Infinity;
    offset = offsetAt(checkSyscall(position, 'seek'));
    if (position % STRIDE_BYTES >= PAGE_BYTES) return offset;
  }
}

export function nextHole(fd: number, offset: number): number {
  const position = native.lseek(fd, dataPosition(offset), SEEK_HOLE);
  return position === -ERRNO.ENXIO ? offset : offsetAt(checkSyscall(position, 'seek'));
}
