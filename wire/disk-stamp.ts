// `motley.json` says whose disk this is, and how new its contents are.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { codeOf } from '../base/errno.js';
import type { DiskState } from '../policy/disk-history.js';
import { checksumsOf } from './checksums.js';
import { diskStamp } from './model/disks.js';

export const STAMP_FILE = 'motley.json';
const DATA_FORMAT = 2;
/** One sector, so that it can be overwritten in place: whole or not at all, and also on a full disk. */
const STAMP_BYTES = 512;
const OWN_NAMES = ['objects', 'intent', 'spare', 'quarantine', 'backups', 'probe'];

const owner = z.object({ cluster: z.string(), server: z.string() });
const firstFormat = z.strictObject({ format: z.literal(1), ...owner.shape });
/** `hasObjects` lets a disk that has been emptied be told from one that had nothing. */
const stampFields = z.object({ ...owner.shape, ...diskStamp.shape, hasObjects: z.boolean() });
export type Stamp = z.infer<typeof stampFields>;

/** The disk is the trouble, and the rest of the cluster can do without it. */
export class DiskError extends Error {}

export function encodeStamp(stamp: Stamp): Buffer {
  const fields = { format: DATA_FORMAT, ...stampFields.parse(stamp) };
  const sum = checksumsOf([Buffer.from(JSON.stringify(fields))]).toString('hex');
  return Buffer.from(`${JSON.stringify({ ...fields, sum }).padEnd(STAMP_BYTES - 1)}\n`);
}

function decodeStamp(path: string): Stamp | z.infer<typeof firstFormat> | 'damaged' {
  let json: { format: number; sum?: unknown };
  try {
    json = z.looseObject({ format: z.number() }).parse(JSON.parse(readFileSync(join(path, STAMP_FILE), 'utf8')));
  } catch (error) {
    if (codeOf(error) === 'EACCES')
      throw new DiskError(`may not read ${join(path, STAMP_FILE)}; run this as its owner`);
    return 'damaged';
  }
  if (json.format > DATA_FORMAT)
    throw new DiskError(`${path} has format ${json.format}, and this version reads ${DATA_FORMAT}; upgrade motleyfs`);
  const stamp = stampFields.safeParse(json).data;
  if (stamp && encodeStamp(stamp).includes(`"sum":${JSON.stringify(json.sum)}`)) return stamp;
  return firstFormat.safeParse(json).data ?? 'damaged';
}

/** Throws a `DiskError` if `path` cannot be this server's, whatever the store says. An empty one can be any server's. */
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
