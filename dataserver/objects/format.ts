import { SUM_BYTES, SUMMED_BYTES, sumsBytes, sumsOf } from '../../wire/checksums.js';

/**
 * An object's file is a row of segments. A segment is one page, whose second half has the sums of its blocks, and
 * then 2 MiB of data. The first segment's page starts with the header.
 */
export const PAGE_BYTES = 4096;
export const SEGMENT_BYTES = 2 << 20;
export const STRIDE_BYTES = PAGE_BYTES + SEGMENT_BYTES;
const SUMS_AT = PAGE_BYTES - sumsBytes(SEGMENT_BYTES);

export function dataPosition(offset: number): number {
  return offset + (Math.floor(offset / SEGMENT_BYTES) + 1) * PAGE_BYTES;
}

export function sumsPosition(offset: number): number {
  return Math.floor(offset / SEGMENT_BYTES) * STRIDE_BYTES + SUMS_AT + sumsBytes(offset % SEGMENT_BYTES);
}

/** The size of the file of an object of this length. */
export function fileBytes(length: number): number {
  return length === 0 ? HEADER_BYTES : dataPosition(length - 1) + 1;
}

/** The offset of the first byte of data at or after a position in the file. */
export function offsetAt(position: number): number {
  return Math.floor(position / STRIDE_BYTES) * SEGMENT_BYTES + Math.max(0, (position % STRIDE_BYTES) - PAGE_BYTES);
}

export function segmentEnd(offset: number): number {
  return offset - (offset % SEGMENT_BYTES) + SEGMENT_BYTES;
}

export const floorBlock = (offset: number): number => offset - (offset % SUMMED_BYTES);
export const ceilBlock = (offset: number): number => Math.ceil(offset / SUMMED_BYTES) * SUMMED_BYTES;

/** Stored in this order as little-endian doubles, and followed by their sum. */
const FIELDS = ['ino', 'object', 'length', 'trimSeq', 'fence', 'dirtyEpoch', 'dirtyFrom', 'cuts', 'flags'] as const;
const FIELDS_BYTES = 8 * FIELDS.length;
export const HEADER_BYTES = FIELDS_BYTES + SUM_BYTES;

/**
 * `length` is in whole blocks, and shows when the file has been cut short. While `dirtyEpoch` is not 0, the data and
 * sums from `dirtyFrom` on may not have reached the device.
 */
export type Header = Record<(typeof FIELDS)[number], number>;

/** It has been through a power cut while dirty. */
export const SUSPECT = 1;
/** It has space that was promised by `fallocate`. */
export const PREALLOCATED = 2;

const encoded = Buffer.alloc(HEADER_BYTES);
const encodedFields = [encoded.subarray(0, FIELDS_BYTES)];

/** The buffer is valid until the next call. */
export function encodeHeader(header: Header): Buffer {
  for (const [index, field] of FIELDS.entries()) encoded.writeDoubleLE(header[field], 8 * index);
  encoded.set(sumsOf(encodedFields), FIELDS_BYTES);
  return encoded;
}

/** Undefined if it fails its sum. A header of zeros is valid, and has the inode 0. */
export function decodeHeader(stored: Buffer): Header | undefined {
  if (!sumsOf([stored.subarray(0, FIELDS_BYTES)]).equals(stored.subarray(FIELDS_BYTES))) return undefined;
  return Object.fromEntries(FIELDS.map((field, index) => [field, stored.readDoubleLE(8 * index)])) as Header;
}
