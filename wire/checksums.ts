import { createRequire } from 'node:module';
import { native } from '../base/native.js';

/**
 * A block's sum is its CRC32C xor that of a block of zeros, so that a hole has the sum 0. A list of checksums is a
 * buffer of little-endian 32-bit words.
 */
export const CHECKSUM_BLOCK_BYTES = 4096;
export const CHECKSUM_BYTES = 4;

/** Never written to. */
export const ZERO_BLOCK = Buffer.alloc(CHECKSUM_BLOCK_BYTES);
const padded = Buffer.alloc(CHECKSUM_BLOCK_BYTES);

/** The length of the checksums of whole blocks. */
export function checksumListBytes(dataBytes: number): number {
  return (dataBytes / CHECKSUM_BLOCK_BYTES) * CHECKSUM_BYTES;
}

type Library = typeof import('@node-rs/crc32');
let library: Library | undefined;

export function checksumBlocksPortably(data: Buffer, checksums: Buffer, at: number): void {
  const { crc32c } = (library ??= createRequire(import.meta.url)('@node-rs/crc32') as Library);
  const ofZeros = crc32c(ZERO_BLOCK);
  for (let start = 0; start < data.length; start += CHECKSUM_BLOCK_BYTES, at += CHECKSUM_BYTES) {
    checksums.writeInt32LE(crc32c(data.subarray(start, start + CHECKSUM_BLOCK_BYTES)) ^ ofZeros, at);
  }
}

const sumBlocks = native.sumBlocks ?? checksumBlocksPortably;

/**
 * The checksums of the blocks that `pieces` cover when laid end to end from `offset`. Pieces meet only at the edges of
 * blocks. What a first or last block has beyond the pieces counts as zeros.
 */
export function checksumsOf(pieces: readonly Buffer[], offset = 0): Buffer {
  let lead = offset % CHECKSUM_BLOCK_BYTES;
  let covered = lead;
  for (const piece of pieces) covered += piece.length;
  const checksums = Buffer.allocUnsafe(Math.ceil(covered / CHECKSUM_BLOCK_BYTES) * CHECKSUM_BYTES);
  let at = 0;
  for (const piece of pieces) {
    for (let done = 0; done < piece.length; lead = 0) {
      const left = piece.length - done;
      const wholeBytes = lead > 0 ? 0 : left - (left % CHECKSUM_BLOCK_BYTES);
      if (wholeBytes > 0) {
        sumBlocks(wholeBytes === piece.length ? piece : piece.subarray(done, done + wholeBytes), checksums, at);
        at += checksumListBytes(wholeBytes);
        done += wholeBytes;
      } else {
        padded.set(ZERO_BLOCK);
        done += piece.copy(padded, lead, done);
        sumBlocks(padded, checksums, at);
        at += CHECKSUM_BYTES;
      }
    }
  }
  return checksums;
}

/** The indexes of the blocks in which two lists of checksums of the same length differ. */
export function differingBlocks(expected: Buffer, actual: Buffer): number[] {
  const blocks: number[] = [];
  if (expected.equals(actual)) return blocks;
  for (let at = 0; at < expected.length; at += CHECKSUM_BYTES) {
    if (expected.readInt32LE(at) !== actual.readInt32LE(at)) blocks.push(at / CHECKSUM_BYTES);
  }
  return blocks;
}
