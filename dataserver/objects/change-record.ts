// While another copy is stale, each segment records which of its blocks change, so that healing copies only those.
// Comparing checksums would not be enough: many file formats end each block with its own CRC32C, and all such blocks
// have the same checksum.
import { checkSyscall } from '../../base/errno.js';
import { native } from '../../base/native.js';
import { CHECKSUM_BLOCK_BYTES } from '../../wire/checksums.js';
import { writeFully } from './blocks.js';
import {
  CHANGE_BITS_AT,
  CHANGE_GENERATION_AT,
  CHANGE_RECORD_BYTES,
  changeRecordPosition,
  SEGMENT_BYTES,
  segmentEnd,
} from './format.js';

/** A record whose last change was before the generation `since` counts as empty. */
function readRecord(fd: number, offset: number, since: number): Buffer {
  const record = Buffer.alloc(CHANGE_RECORD_BYTES);
  checkSyscall(native.pread(fd, record, changeRecordPosition(offset), 0), 'read the record of changes');
  return record.readDoubleLE(CHANGE_GENERATION_AT) >= since ? record : record.fill(0);
}

/** Must be called before the change. Records from before `degradedFrom` are dropped, since no stale copy needs them. */
export function recordChange(
  fd: number,
  offset: number,
  length: number,
  { generation, degradedFrom }: { generation: number; degradedFrom: number },
): void {
  for (let at = offset; at < offset + length; at = segmentEnd(at)) {
    const record = readRecord(fd, at, degradedFrom);
    record.writeDoubleLE(Math.max(generation, record.readDoubleLE(CHANGE_GENERATION_AT)), CHANGE_GENERATION_AT);
    const last = Math.min(offset + length, segmentEnd(at)) - 1;
    for (let block = blockIndex(at); block <= blockIndex(last); block++) {
      const position = CHANGE_BITS_AT + (block >> 3);
      record.writeUInt8(record.readUInt8(position) | (1 << (block & 7)), position);
    }
    writeFully(fd, [record], changeRecordPosition(at));
  }
}

/** Returns the bitmap of changed blocks for the segment that contains `offset`. */
export function changesSince(fd: number, offset: number, since: number): Buffer {
  return readRecord(fd, offset, since).subarray(CHANGE_BITS_AT);
}

export function hasChanged(bits: Buffer, offset: number): boolean {
  return (bits.readUInt8(blockIndex(offset) >> 3) & (1 << (blockIndex(offset) & 7))) !== 0;
}

/** Returns the index, within its segment, of the block that contains `offset`. */
function blockIndex(offset: number): number {
  return Math.floor((offset % SEGMENT_BYTES) / CHECKSUM_BLOCK_BYTES);
}
