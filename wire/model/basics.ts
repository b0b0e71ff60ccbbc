import { z } from 'zod';

/** A size, offset, count or inode number. */
export const natural = z.int().nonnegative();
export const serverId = z.string().regex(/^[A-Za-z0-9][\w.-]{0,62}$/, 'must be letters, digits, "_", "." or "-"');
export const bytes = z.custom<Buffer>((value) => Buffer.isBuffer(value));
export const nothing = z.null();

/** A file's name or a link's target: bytes, held as a string with one character for each. */
export type ByteString = string;

export function toByteString(text: string | Buffer): ByteString {
  return (typeof text === 'string' ? Buffer.from(text) : text).toString('latin1');
}

export function fromByteString(name: ByteString): string {
  return Buffer.from(name, 'latin1').toString();
}

export const cost = z.object({ alphaSeconds: z.number().nonnegative(), bytesPerSecond: z.number().positive() });
const byAccess = z.object({ sequential: cost, random: cost });
export const deviceCosts = z.object({ read: byAccess, write: byAccess });
export const deviceClass = z.enum(['hdd', 'ssd']);
export const copies = z.literal([1, 2, 3]);
