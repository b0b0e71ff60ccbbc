// model/ has the schemas of the records that processes exchange and that the store keeps: an inode and its file state
// (inode.ts), the view of the cluster (view.ts), an object's label (label.ts), and reports of load and health. Field
// names of stored records are part of the on-disk format, and cannot change. This file has the shared building blocks.
import { z } from 'zod';

/** A size, offset, count or inode number. */
export const natural = z.int().nonnegative();
export const serverId = z.string().regex(/^[A-Za-z0-9][\w.-]{0,62}$/, 'must be letters, digits, "_", "." or "-"');
export const bytes = z.custom<Buffer>((value) => Buffer.isBuffer(value));
export const nothing = z.null();

/** A file's name or a link's target. These are arbitrary bytes, held as a string with one character for each byte. */
export type ByteString = string;

export function toByteString(text: string | Buffer): ByteString {
  return (typeof text === 'string' ? Buffer.from(text) : text).toString('latin1');
}

export function fromByteString(name: ByteString): string {
  return Buffer.from(name, 'latin1').toString();
}

/** A request takes `alphaSeconds`, plus its size divided by `bytesPerSecond`. */
export const cost = z.object({ alphaSeconds: z.number().nonnegative(), bytesPerSecond: z.number().positive() });
const byAccess = z.object({ sequential: cost, random: cost });
export const deviceCosts = z.object({ read: byAccess, write: byAccess });
export const deviceClass = z.enum(['hdd', 'ssd']);
export const copies = z.literal([1, 2, 3]);
