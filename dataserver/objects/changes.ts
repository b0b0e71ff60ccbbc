// While another copy is stale, each segment records the blocks that change, so that a repair takes only those.
// Comparing checksums alone would not do: blocks that end with their own CRC32C, as those of many formats do, all have one.
import { checkSyscall } from '../../base/errno.js';
import { native } from '../../base/native.js';
import { CHECKSUM_BLOCK_BYTES } from '../../wire/checksums.js';
import { writeFully } from './blocks.js';
import { CHANGE_RECORD_BYTES, changeRecordPosition, SEGMENT_BYTES, segmentEnd } from './format.js';

const BITS_AT = 8;

/** A record whose last change was before the generation `since` counts as empty. */
function readRecord(fd: number, offset: number, since: number): Buffer {
  const record = Buffer.alloc(CHANGE_RECORD_BYTES);
  checkSyscall(native.pread(fd, record, changeRecordPosition(offset), 0), 'read the record of changes');
  return record.readDoubleLE(0) >= since ? record : record.fill(0);
}

/** Comes before the change. No copy has been stale since before `degradedFrom`, so earlier records are dropped. */
export function recordChange(
  fd: number,
  offset: number,
  length: number,
  { generation, degradedFrom }: { generation: number; degradedFrom: number },
): void {
  for (let at = offset; at < offset + length; at = segmentEnd(at)) {
    const record = readRecord(fd, at, degradedFrom);
    record.writeDoubleLE(Math.max(generation, record.readDoubleLE(0)), 0);
    const last = Math.min(offset + length, segmentEnd(at)) - 1;
    for (let block = blockIn(at); block <= blockIn(last); block++) {
      const position = BITS_AT + (block >> 3);
      record.writeUInt8(record.readUInt8(position) | (1 << (block & 7)), position);
    }
    writeFully(fd, [record], changeRecordPosition(at));
  }
}

/** The bits of the segment that has `offset`. */
export function changesSince(fd: number, offset: number, since: number): Buffer {
  return readRecord(fd, offset, since).subarray(BITS_AT);
}

export function hasChanged(bits: Buffer, offset: number): boolean {
  return (bits.readUInt8(blockIn(offset) >> 3) & (1 << (blockIn(offset) & 7))) !== 0;
}

function blockIn(offset: number): number {
  return Math.floor((offset % SEGMENT_BYTES) / CHECKSUM_BLOCK_BYTES);
}
