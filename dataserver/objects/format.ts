// The on-disk format of an object. Its file is a sequence of segments, each one page of metadata and 2 MiB of data:
//
//   | header, label | change record | checksums | data ... |
//   |<-------------- one page ----------------->|<- 2 MiB ->|
//
// The checksums of the segment's blocks fill the second half of the page. Only the first segment has the header and the
// label. Throughout objects/, an "offset" counts the object's data alone, and a "position" is a place in its file.
import { SEGMENT_BYTES } from '../../wire/calls/data.js';
import { CHECKSUM_BLOCK_BYTES, CHECKSUM_BYTES, checksumListBytes, checksumsOf } from '../../wire/checksums.js';

export const PAGE_BYTES = 4096;
export { SEGMENT_BYTES };
/** The distance in the file from one segment to the next. */
export const STRIDE_BYTES = PAGE_BYTES + SEGMENT_BYTES;
const CHECKSUMS_AT = PAGE_BYTES - checksumListBytes(SEGMENT_BYTES);

const DOUBLE_BYTES = 8;

/** A change record is a generation, as a double, and then a bit for each block. See change-record.ts. */
export const CHANGE_GENERATION_AT = 0;
export const CHANGE_BITS_AT = CHANGE_GENERATION_AT + DOUBLE_BYTES;
export const CHANGE_RECORD_BYTES = CHANGE_BITS_AT + SEGMENT_BYTES / CHECKSUM_BLOCK_BYTES / 8;

/** Returns the position of the metadata page of the segment that contains `offset`. */
export function pagePosition(offset: number): number {
  return Math.floor(offset / SEGMENT_BYTES) * STRIDE_BYTES;
}

export function changeRecordPosition(offset: number): number {
  return pagePosition(offset) + CHECKSUMS_AT - CHANGE_RECORD_BYTES;
}

export function dataPosition(offset: number): number {
  return offset + (Math.floor(offset / SEGMENT_BYTES) + 1) * PAGE_BYTES;
}

export function checksumsPosition(offset: number): number {
  return pagePosition(offset) + CHECKSUMS_AT + checksumListBytes(offset % SEGMENT_BYTES);
}

/** Returns the smallest size that the file of an object of this length may have. */
export function fileBytes(length: number): number {
  return length === 0 ? FIRST_PART_BYTES : dataPosition(length - 1) + 1;
}

/** Returns the offset of the first byte of data at or after a position in the file. */
export function offsetAt(position: number): number {
  return Math.floor(position / STRIDE_BYTES) * SEGMENT_BYTES + Math.max(0, (position % STRIDE_BYTES) - PAGE_BYTES);
}

export function segmentEnd(offset: number): number {
  return offset - (offset % SEGMENT_BYTES) + SEGMENT_BYTES;
}

export const floorBlock = (offset: number): number => offset - (offset % CHECKSUM_BLOCK_BYTES);
export const ceilBlock = (offset: number): number => Math.ceil(offset / CHECKSUM_BLOCK_BYTES) * CHECKSUM_BLOCK_BYTES;

export interface Header {
  ino: number;
  object: number;
  /** The length of the data, rounded up to whole blocks. A file that is too short for it has been damaged. */
  length: number;
  /** The last truncation that the object has applied, or that a writer has said is done. */
  trimSeq: number;
  /** Requests with an earlier generation of the layout are refused. */
  fence: number;
  /** The power epoch in which the object became dirty, or 0 if it is clean. See durability.ts. */
  dirtyEpoch: number;
  /** While the object is dirty, data and checksums from this offset on may not have reached the device. */
  dirtyFrom: number;
  /** The number of power losses that have found the object dirty. */
  powerLossCount: number;
  flags: number;
  /** Rises with writes. The inode remembers it, so an outdated object can be detected. */
  version: number;
  /** The file that the object belongs to is at least this long. */
  fileEnd: number;
  /** The generation of the layout in the label. */
  generation: number;
  labelBytes: number;
  /** The `trimSeq` of the last truncation that was applied to this object while it existed. */
  truncatedSeq: number;
}

// The bits of `flags`.
/** The object was dirty during a power loss, so it may differ from its other copies. */
export const SUSPECT = 1;
/** The object has space that was promised by `fallocate`. */
export const PREALLOCATED = 2;
/** A power loss may have set the object's version back, so the version means nothing until the next write. */
export const VERSION_UNSURE = 4;
/** The object is being filled from another copy, and none of its old data can be relied on. */
export const INCOMPLETE = 8;

// The header is stored in two parts. Each has its fields, in this order, as little-endian doubles, and then their
// checksum. An object of format 1 has zeros in place of the second part, which are valid.
const FIRST = [
  'ino',
  'object',
  'length',
  'trimSeq',
  'fence',
  'dirtyEpoch',
  'dirtyFrom',
  'powerLossCount',
  'flags',
] as const;
const SECOND = ['version', 'fileEnd', 'generation', 'labelBytes', 'truncatedSeq'] as const;
const FIRST_PART_BYTES = DOUBLE_BYTES * FIRST.length + CHECKSUM_BYTES;
export const HEADER_BYTES = FIRST_PART_BYTES + DOUBLE_BYTES * SECOND.length + CHECKSUM_BYTES;

type StoredField = (typeof FIRST)[number] | (typeof SECOND)[number];
const zeros = Object.fromEntries([...FIRST, ...SECOND].map((field) => [field, 0])) as Record<StoredField, number>;
/** This assignment compiles only if every field of `Header` is stored. */
export const BLANK_HEADER: Header = zeros;

const encoded = Buffer.alloc(HEADER_BYTES);

function partsOf(header: Buffer) {
  const part = (fields: readonly (keyof Header)[], at: number) => {
    const checksumAt = at + DOUBLE_BYTES * fields.length;
    return {
      fields,
      values: header.subarray(at, checksumAt),
      checksum: header.subarray(checksumAt, checksumAt + CHECKSUM_BYTES),
    };
  };
  return [part(FIRST, 0), part(SECOND, FIRST_PART_BYTES)];
}

const encodedParts = partsOf(encoded);

/** The returned buffer is reused, so it is valid only until the next call. */
export function encodeHeader(header: Header): Buffer {
  for (const { fields, values, checksum } of encodedParts) {
    for (const [index, field] of fields.entries()) values.writeDoubleLE(header[field], DOUBLE_BYTES * index);
    checksum.set(checksumsOf([values]));
  }
  return encoded;
}

/** Returns undefined if either part fails its checksum. A header of zeros is valid, and has the inode 0. */
export function decodeHeader(stored: Buffer): Header | undefined {
  const header = { ...BLANK_HEADER };
  for (const { fields, values, checksum } of partsOf(stored)) {
    if (!checksumsOf([values]).equals(checksum)) return undefined;
    for (const [index, field] of fields.entries()) header[field] = values.readDoubleLE(DOUBLE_BYTES * index);
  }
  return header;
}
