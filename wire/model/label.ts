import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { Packr } from 'msgpackr';
import { z } from 'zod';
import { CHECKSUM_BYTES, checksumsOf } from '../checksums.js';
import { copies, natural } from './basics.js';
import type { FileState } from './inode.js';

/**
 * A label describes the file that an object belongs to, so that the file can be rebuilt from the disks alone. Data
 * servers store it without reading it. It is encoded as a checksum and a body. The body is one byte that says whether
 * the rest is deflated, and then the MessagePack of `stored`.
 */
export interface Label {
  epoch: number;
  generation: number;
  layout: FileState['layout'];
  mode: number;
  uid: number;
  gid: number;
}

/** A label up to this size fits beside the object's header. A longer one needs a file of its own. */
export const SHORT_LABEL_BYTES = 1856;
const MAX_LABEL_BYTES = 4 << 20;

/** The values of the body's first byte. */
const PLAIN = 0;
const DEFLATED = 1;
const ENCODING_BYTES = 1;

// Tuples keep a label short. `encodeLabel` shows what each position holds.
const stripe = z.tuple([natural, natural, z.array(natural)]);
const stored = z.tuple([
  z.tuple([natural, natural, natural, natural, natural]),
  copies,
  z.string(),
  z.array(z.tuple([natural, z.array(stripe)])),
  z.array(z.tuple([natural, z.string(), z.boolean(), z.boolean()])),
]);

const packr = new Packr({ useRecords: false });

/** Reduces the checksums of the body's blocks to a single one. */
function checksumOf(body: Buffer): Buffer {
  return checksumsOf([checksumsOf([body])]);
}

export function encodeLabel({ epoch, generation, layout, mode, uid, gid }: Label): Buffer {
  const packed = packr.pack([
    [epoch, generation, mode, uid, gid],
    layout.copies,
    layout.reason,
    layout.regions.map(({ start, stripes }) => [
      start,
      stripes.map(({ bytes, base, copies }) => [bytes, base, copies]),
    ]),
    layout.objects.map(({ id, server, written, stale }) => [id, server, written, stale]),
  ] satisfies z.infer<typeof stored>);
  const deflated = CHECKSUM_BYTES + ENCODING_BYTES + packed.length > SHORT_LABEL_BYTES;
  const body = Buffer.concat([Buffer.of(deflated ? DEFLATED : PLAIN), deflated ? deflateRawSync(packed) : packed]);
  return Buffer.concat([checksumOf(body), body]);
}

/** Returns undefined if the label is damaged. */
export function decodeLabel(bytes: Buffer): Label | undefined {
  const body = bytes.subarray(CHECKSUM_BYTES);
  if (body.length <= ENCODING_BYTES || !checksumOf(body).equals(bytes.subarray(0, CHECKSUM_BYTES))) return undefined;
  let fields: z.infer<typeof stored>;
  try {
    const encoded = body.subarray(ENCODING_BYTES);
    const packed = body[0] === PLAIN ? encoded : inflateRawSync(encoded, { maxOutputLength: MAX_LABEL_BYTES });
    fields = stored.parse(packr.unpack(packed));
  } catch {
    // A run of zeros passes the checksum, but does not parse. That is damage too.
    return undefined;
  }
  const [[epoch, generation, mode, uid, gid], copyCount, reason, regions, objects] = fields;
  const unknown = { allocatedBytes: 0, version: 0, missedFrom: 0, fault: null };
  const layout = {
    regions: regions.map(([start, stripes]) => ({
      start,
      stripes: stripes.map(([bytes, base, copies]) => ({ bytes, base, copies })),
    })),
    objects: objects.map(([id, server, written, stale]) => ({ id, server, written, stale, ...unknown })),
    reason,
    copies: copyCount,
  };
  return { epoch, generation, layout, mode, uid, gid };
}
