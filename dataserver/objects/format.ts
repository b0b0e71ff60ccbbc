import { SEGMENT_BYTES } from '../../wire/calls/data.js';
import { CHECKSUM_BLOCK_BYTES, CHECKSUM_BYTES, checksumListBytes, checksumsOf } from '../../wire/checksums.js';

/**
 * An object's file is a row of segments. A segment is one page, whose second half has the checksums of its blocks, and
 * then 2 MiB of data. The first half ends with the segment's record of changes. In the first
 * segment it starts with the header and the label.
 */
export const PAGE_BYTES = 4096;
export { SEGMENT_BYTES };
export const STRIDE_BYTES = PAGE_BYTES + SEGMENT_BYTES;
const SUMS_AT = PAGE_BYTES - checksumListBytes(SEGMENT_BYTES);

/** A generation as a double, and a bit for each block. See `changes.ts`. */
export const CHANGE_RECORD_BYTES = 8 + SEGMENT_BYTES / CHECKSUM_BLOCK_BYTES / 8;

export function changeRecordPosition(offset: number): number {
  return Math.floor(offset / SEGMENT_BYTES) * STRIDE_BYTES + SUMS_AT - CHANGE_RECORD_BYTES;
}

export function dataPosition(offset: number): number {
  return offset + (Math.floor(offset / SEGMENT_BYTES) + 1) * PAGE_BYTES;
}

export function sumsPosition(offset: number): number {
  return Math.floor(offset / SEGMENT_BYTES) * STRIDE_BYTES + SUMS_AT + checksumListBytes(offset % SEGMENT_BYTES);
}

/** The least size of the file of an object of this length. */
export function fileBytes(length: number): number {
  return length === 0 ? FIRST_PART_BYTES : dataPosition(length - 1) + 1;
}

/** The offset of the first byte of data at or after a position in the file. */
export function offsetAt(position: number): number {
  return Math.floor(position / STRIDE_BYTES) * SEGMENT_BYTES + Math.max(0, (position % STRIDE_BYTES) - PAGE_BYTES);
}

export function segmentEnd(offset: number): number {
  return offset - (offset % SEGMENT_BYTES) + SEGMENT_BYTES;
}

export const floorBlock = (offset: number): number => offset - (offset % CHECKSUM_BLOCK_BYTES);
export const ceilBlock = (offset: number): number => Math.ceil(offset / CHECKSUM_BLOCK_BYTES) * CHECKSUM_BLOCK_BYTES;

/**
 * The header has two parts. Each is its fields as little-endian doubles, followed by their sum.
 * An object of format 1 has zeros for the second part, which is valid.
 */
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
const FIRST_PART_BYTES = 8 * FIRST.length + CHECKSUM_BYTES;
export const HEADER_BYTES = FIRST_PART_BYTES + 8 * SECOND.length + CHECKSUM_BYTES;

/**
 * `length` is in whole blocks, and shows when the file has been cut short. While `dirtyEpoch` is not 0, the data and
 * checksums from `dirtyFrom` on may not have reached the device. `generation` is that of the label.
 */
export type Header = Record<(typeof FIRST)[number] | (typeof SECOND)[number], number>;

export const BLANK_HEADER = Object.fromEntries([...FIRST, ...SECOND].map((field) => [field, 0])) as Header;

/** It has been through a power cut while dirty. */
export const SUSPECT = 1;
/** It has space that was promised by `fallocate`. */
export const PREALLOCATED = 2;
/** A power cut may have turned its version back, so that says nothing until the next write. */
export const VERSION_UNSURE = 4;
/** A repair is filling it, and cannot rely on any of what it has. */
export const INCOMPLETE = 8;

const encoded = Buffer.alloc(HEADER_BYTES);

function partsOf(header: Buffer) {
  const part = (fields: readonly (keyof Header)[], at: number) => ({
    fields,
    values: header.subarray(at, at + 8 * fields.length),
    sum: header.subarray(at + 8 * fields.length, at + 8 * fields.length + CHECKSUM_BYTES),
  });
  return [part(FIRST, 0), part(SECOND, FIRST_PART_BYTES)];
}

const encodedParts = partsOf(encoded);

/** The buffer is valid until the next call. */
export function encodeHeader(header: Header): Buffer {
  for (const { fields, values, sum } of encodedParts) {
    for (const [index, field] of fields.entries()) values.writeDoubleLE(header[field], 8 * index);
    sum.set(checksumsOf([values]));
  }
  return encoded;
}

/** Undefined if it fails a sum. A header of zeros is valid, and has the inode 0. */
export function decodeHeader(stored: Buffer): Header | undefined {
  const header = { ...BLANK_HEADER };
  for (const { fields, values, sum } of partsOf(stored)) {
    if (!checksumsOf([values]).equals(sum)) return undefined;
    for (const [index, field] of fields.entries()) header[field] = values.readDoubleLE(8 * index);
  }
  return header;
}
