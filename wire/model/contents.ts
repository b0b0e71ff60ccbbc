// The contents of an inline file: a small file whose data is in the store, beside its inode, and not in objects.
import { z } from 'zod';
import { CHECKSUM_BLOCK_BYTES, checksumsOf } from '../checksums.js';
import { bytes } from './basics.js';

export const MAX_INLINE_BYTES = 64 << 10;

/** The data may be shorter than the file, whose rest is then a hole. */
export const contents = z.object({ data: bytes, checksums: bytes });
export type Contents = z.infer<typeof contents>;

export function withChecksums(data: Buffer): Contents {
  return { data, checksums: checksumsOf([data]) };
}

export function isIntact({ data, checksums }: Contents): boolean {
  return checksumsOf([data]).equals(checksums);
}

/** An inline file counts as using whole blocks, like any other. */
export function allocatedBytesFor(dataBytes: number): number {
  return Math.ceil(dataBytes / CHECKSUM_BLOCK_BYTES) * CHECKSUM_BLOCK_BYTES;
}

/** Returns a copy of `data` in which `written` replaces the bytes at `offset`. A gap is filled with zeros. */
export function withWrite(data: Buffer, offset: number, written: Buffer): Buffer {
  const result = Buffer.allocUnsafe(Math.max(data.length, offset + written.length));
  result.set(data);
  if (offset > data.length) result.fill(0, data.length, offset);
  result.set(written, offset);
  return result;
}
