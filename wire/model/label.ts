import { deflateRawSync, inflateRawSync } from 'node:zlib';
import { Packr } from 'msgpackr';
import { z } from 'zod';
import { CHECKSUM_BYTES, checksumsOf } from '../checksums.js';
import { copies, natural } from './basics.js';
import type { FileState } from './inode.js';

/**
 * What an object says of its file, so that the file can be found from the disks alone. Data servers only keep it.
 * It is a checksum, a byte that says whether the rest is deflated, and the MessagePack of `stored`.
 */
export interface Label {
  epoch: number;
  generation: number;
  layout: FileState['layout'];
  mode: number;
  uid: number;
  gid: number;
}

/** What fits beside an object's header. A longer label costs a file of its own. */
export const SHORT_LABEL_BYTES = 1856;
const MAX_LABEL_BYTES = 4 << 20;

const stripe = z.tuple([natural, natural, z.array(natural)]);
const stored = z.tuple([
  z.tuple([natural, natural, natural, natural, natural]),
  copies,
  z.string(),
  z.array(z.tuple([natural, z.array(stripe)])),
  z.array(z.tuple([natural, z.string(), z.boolean(), z.boolean()])),
]);

const packr = new Packr({ useRecords: false });

/** One sum for all of `body`. */
function sumOf(body: Buffer): Buffer {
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
  const deflated = CHECKSUM_BYTES + 1 + packed.length > SHORT_LABEL_BYTES;
  const body = Buffer.concat([Buffer.of(Number(deflated)), deflated ? deflateRawSync(packed) : packed]);
  return Buffer.concat([sumOf(body), body]);
}

/** Undefined if it is damaged. */
export function decodeLabel(bytes: Buffer): Label | undefined {
  const body = bytes.subarray(CHECKSUM_BYTES);
  if (body.length < 2 || !sumOf(body).equals(bytes.subarray(0, CHECKSUM_BYTES))) return undefined;
  let fields: z.infer<typeof stored>;
  try {
    const packed = body[0] ? inflateRawSync(body.subarray(1), { maxOutputLength: MAX_LABEL_BYTES }) : body.subarray(1);
    fields = stored.parse(packr.unpack(packed));
  } catch {
    // Zeros pass the checksum, and are no label.
    return undefined;
  }
  const [[epoch, generation, mode, uid, gid], wanted, reason, regions, objects] = fields;
  const unknown = { allocatedBytes: 0, version: 0, missedFrom: 0, fault: null };
  const layout = {
    regions: regions.map(([start, stripes]) => ({
      start,
      stripes: stripes.map(([bytes, base, copies]) => ({ bytes, base, copies })),
    })),
    objects: objects.map(([id, server, written, stale]) => ({ id, server, written, stale, ...unknown })),
    reason,
    copies: wanted,
  };
  return { epoch, generation, layout, mode, uid, gid };
}
