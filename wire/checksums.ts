// Data is checksummed in blocks of 4 KiB. A block's checksum is its CRC32C xor the CRC32C of a block of zeros, so that
// a hole has the checksum 0. A list of checksums is a buffer of little-endian 32-bit words.
import { createRequire } from 'node:module';
import { native } from '../base/native.js';

export const CHECKSUM_BLOCK_BYTES = 4096;
export const CHECKSUM_BYTES = 4;

/** This buffer is shared, and must never be written to. */
export const ZERO_BLOCK = Buffer.alloc(CHECKSUM_BLOCK_BYTES);
const padded = Buffer.alloc(CHECKSUM_BLOCK_BYTES);

/** Returns the size of the list of checksums for `dataBytes` of data, which must be whole blocks. */
export function checksumListBytes(dataBytes: number): number {
  return (dataBytes / CHECKSUM_BLOCK_BYTES) * CHECKSUM_BYTES;
}

type Library = typeof import('@node-rs/crc32');
let library: Library | undefined;

/** Does the work of the addon's `checksumBlocks` on processors where that is missing. */
export function checksumBlocksPortably(data: Buffer, checksums: Buffer, at: number): void {
  library ??= createRequire(import.meta.url)('@node-rs/crc32') as Library;
  const { crc32c } = library;
  const ofZeros = crc32c(ZERO_BLOCK);
  for (let start = 0; start < data.length; start += CHECKSUM_BLOCK_BYTES, at += CHECKSUM_BYTES) {
    checksums.writeInt32LE(crc32c(data.subarray(start, start + CHECKSUM_BLOCK_BYTES)) ^ ofZeros, at);
  }
}

const checksumBlocks = native.checksumBlocks ?? checksumBlocksPortably;

/**
 * Returns the checksums of the blocks that `pieces` cover when they are laid end to end from `offset`. Two pieces may
 * meet only at a block boundary. If the first or the last block is only partly covered, the rest counts as zeros.
 */
export function checksumsOf(pieces: readonly Buffer[], offset = 0): Buffer {
  // How many zeros precede the data in the first block.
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
        checksumBlocks(wholeBytes === piece.length ? piece : piece.subarray(done, done + wholeBytes), checksums, at);
        at += checksumListBytes(wholeBytes);
        done += wholeBytes;
      } else {
        padded.set(ZERO_BLOCK);
        done += piece.copy(padded, lead, done);
        checksumBlocks(padded, checksums, at);
        at += CHECKSUM_BYTES;
      }
    }
  }
  return checksums;
}

const scratch = Buffer.alloc(checksumListBytes(1 << 20));

/** Whether `checksums` are those that `checksumsOf` would return for `data` at this offset. */
export function hasChecksums(data: Buffer, checksums: Buffer, offset = 0): boolean {
  const isWholeBlocks = offset % CHECKSUM_BLOCK_BYTES === 0 && checksumListBytes(data.length) === checksums.length;
  if (!isWholeBlocks || data.length % CHECKSUM_BLOCK_BYTES !== 0 || checksums.length > scratch.length)
    return checksumsOf([data], offset).equals(checksums);
  checksumBlocks(data, scratch, 0);
  for (let at = 0; at < checksums.length; at++) if (checksums[at] !== scratch[at]) return false;
  return true;
}

/** Compares two lists of checksums of the same length, and returns the indexes of the blocks that differ. */
export function differingBlocks(expected: Buffer, actual: Buffer): number[] {
  const blocks: number[] = [];
  if (expected.equals(actual)) return blocks;
  for (let at = 0; at < expected.length; at += CHECKSUM_BYTES) {
    if (expected.readInt32LE(at) !== actual.readInt32LE(at)) blocks.push(at / CHECKSUM_BYTES);
  }
  return blocks;
}
