import { createRequire } from 'node:module';
import { native } from './base/native.js';

/**
 * A block's sum is its CRC32C xor that of a block of zeros, so that a hole has the sum 0. A list of sums is a
 * buffer of little-endian 32-bit words.
 */
export const SUMMED_BYTES = 4096;
export const SUM_BYTES = 4;

/** Never written to. */
export const ZERO_BLOCK = Buffer.alloc(SUMMED_BYTES);
const padded = Buffer.alloc(SUMMED_BYTES);

/** The length of the sums of whole blocks. */
export function sumsBytes(dataBytes: number): number {
  return (dataBytes / SUMMED_BYTES) * SUM_BYTES;
}

type Library = typeof import('@node-rs/crc32');
let library: Library | undefined;

export function sumBlocksPortably(data: Buffer, sums: Buffer, at: number): void {
  const { crc32c } = (library ??= createRequire(import.meta.url)('@node-rs/crc32') as Library);
  const ofZeros = crc32c(ZERO_BLOCK);
  for (let start = 0; start < data.length; start += SUMMED_BYTES, at += SUM_BYTES) {
    sums.writeInt32LE(crc32c(data.subarray(start, start + SUMMED_BYTES)) ^ ofZeros, at);
  }
}

const sumBlocks = native.sumBlocks ?? sumBlocksPortably;

/**
 * The sums of the blocks that `pieces` cover when laid end to end from `offset`. Pieces meet only at the edges of
 * blocks. What a first or last block has beyond the pieces counts as zeros.
 */
export function sumsOf(pieces: readonly Buffer[], offset = 0): Buffer {
  let lead = offset % SUMMED_BYTES;
  let covered = lead;
  for (const piece of pieces) covered += piece.length;
  const sums = Buffer.allocUnsafe(Math.ceil(covered / SUMMED_BYTES) * SUM_BYTES);
  let at = 0;
  for (const piece of pieces) {
    for (let done = 0; done < piece.length; lead = 0) {
      const left = piece.length - done;
      const wholeBytes = lead > 0 ? 0 : left - (left % SUMMED_BYTES);
      if (wholeBytes > 0) {
        sumBlocks(wholeBytes === piece.length ? piece : piece.subarray(done, done + wholeBytes), sums, at);
        at += sumsBytes(wholeBytes);
        done += wholeBytes;
      } else {
        padded.set(ZERO_BLOCK);
        done += piece.copy(padded, lead, done);
        sumBlocks(padded, sums, at);
        at += SUM_BYTES;
      }
    }
  }
  return sums;
}

/** The indexes of the blocks in which two lists of sums of the same length differ. */
export function differingBlocks(expected: Buffer, actual: Buffer): number[] {
  const blocks: number[] = [];
  if (expected.equals(actual)) return blocks;
  for (let at = 0; at < expected.length; at += SUM_BYTES) {
    if (expected.readInt32LE(at) !== actual.readInt32LE(at)) blocks.push(at / SUM_BYTES);
  }
  return blocks;
}
