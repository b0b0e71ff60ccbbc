// The stamp is the superblock of a data directory: the file `motley.json`, which says whose disk this is and how recent
// its contents are. policy/disk-history.ts compares it with the store's record of the disk.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { codeOf } from '../base/errno.js';
import type { DiskState } from '../policy/disk-history.js';
import { checksumsOf } from './checksums.js';
import { diskStamp } from './model/disks.js';

export const STAMP_FILE = 'motley.json';
const DATA_FORMAT = 2;
/** The stamp is one sector, so that it can be overwritten in place: atomically, and even on a full disk. */
const STAMP_BYTES = 512;
/** What a data server creates in its directory, besides the stamp. */
const OWN_NAMES = ['objects', 'intent', 'spare', 'quarantine', 'backups', 'probe'];

const owner = z.object({ cluster: z.string(), server: z.string() });
const firstFormat = z.strictObject({ format: z.literal(1), ...owner.shape });
/** `hasObjects` distinguishes a disk that someone has emptied from one that held nothing. */
const stampFields = z.object({ ...owner.shape, ...diskStamp.shape, hasObjects: z.boolean() });
export type Stamp = z.infer<typeof stampFields>;

/** A problem with one data server's disk. The rest of the cluster can run without that server. */
export class DiskError extends Error {}

/** The stored field `sum` is the checksum of all the others. */
export function encodeStamp(stamp: Stamp): Buffer {
  const fields = { format: DATA_FORMAT, ...stampFields.parse(stamp) };
  const checksum = checksumsOf([Buffer.from(JSON.stringify(fields))]).toString('hex');
  return Buffer.from(`${JSON.stringify({ ...fields, sum: checksum }).padEnd(STAMP_BYTES - 1)}\n`);
}

function decodeStamp(path: string): Stamp | z.infer<typeof firstFormat> | 'damaged' {
  let json: { format: number; sum?: unknown };
  try {
    json = z.looseObject({ format: z.number() }).parse(JSON.parse(readFileSync(join(path, STAMP_FILE), 'utf8')));
  } catch (error) {
    if (codeOf(error) === 'EACCES')
      throw new DiskError(`may not read ${join(path, STAMP_FILE)}; run this as its owner`);
    // A stamp that cannot be read or parsed counts as damaged, whatever the reason.
    return 'damaged';
  }
  if (json.format > DATA_FORMAT)
    throw new DiskError(`${path} has format ${json.format}, and this version reads ${DATA_FORMAT}; upgrade motleyfs`);
  const stamp = stampFields.safeParse(json).data;
  if (stamp && encodeStamp(stamp).includes(`"sum":${JSON.stringify(json.sum)}`)) return stamp;
  return firstFormat.safeParse(json).data ?? 'damaged';
}

/**
 * Returns the stamp, or the reason why there is no usable one. Throws a `DiskError` if `path` cannot be this server's
 * directory, whatever the store says. An empty directory may become any server's.
 */
export function readStamp(path: string, cluster: string, server: string): Stamp | Extract<DiskState, string> {
  let names: string[];
  try {
    names = readdirSync(path).filter((name) => name !== 'lost+found' && name !== `${STAMP_FILE}.new`);
  } catch (error) {
    const remedy = `mount its disk and start the server again, or if that is gone, run "motley server replace ${server}"`;
    throw new DiskError(`cannot read the data directory ${path} (${codeOf(error)}); ${remedy}`);
  }
  if (names.length === 0) return 'blank';
  if (!names.includes(STAMP_FILE)) {
    if (names.every((name) => OWN_NAMES.includes(name))) return 'damaged';
    throw new DiskError(`${path} holds other files; give an empty directory`);
  }
  const found = decodeStamp(path);
  if (found === 'damaged') return found;
  const remedy = 'mount the right disk there, or give another directory';
  if (found.cluster !== cluster)
    throw new DiskError(`${path} belongs to cluster ${found.cluster}, not to ${cluster}; ${remedy}`);
  if (found.server !== server)
    throw new DiskError(`${path} belongs to server ${found.server}, not to ${server}; ${remedy}`);
  return 'disk' in found ? found : 'unnumbered';
}
