import { closeSync, createReadStream, openSync, readSync, statSync } from 'node:fs';
import { pipeline, type Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { rawCodeOf } from '../../../base/errno.js';
import { checkFormatStamp } from '../../../mds/format.js';
import { FORMAT_KEY } from '../../../mds/keys.js';
import type { Entry } from '../../../mds/store/contract.js';
import { decodeDump } from '../../../mds/store/dump-format.js';

const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);

/** Opens a dump for reading. A backup is a dump compressed with gzip, and is accepted wherever a dump is. */
export function openDump(file: string): Readable {
  const head = Buffer.alloc(GZIP_MAGIC.length);
  const fd = openSync(file, 'r');
  readSync(fd, head, 0, head.length, 0);
  closeSync(fd);
  if (!head.equals(GZIP_MAGIC)) return createReadStream(file);
  return pipeline(createReadStream(file), createGunzip(), () => {
    // An error also destroys the returned stream, so the reader gets it from there.
  });
}

/**
 * Yields the entries of a dump, and throws if the dump is damaged or belongs to another cluster. Callers read it to the
 * end before they touch any store.
 */
export async function* readVerifiedEntries(file: string, cluster: string): AsyncGenerator<Entry> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new Error(`${file} is not a file; check the path`);
  let stamp: Buffer | undefined;
  try {
    for await (const entry of decodeDump(openDump(file))) {
      if (entry.key === FORMAT_KEY) stamp = entry.value;
      yield entry;
    }
  } catch (cause) {
    // The codes of zlib's errors start with "Z_".
    if (!rawCodeOf(cause).startsWith('Z_')) throw cause;
    throw new Error('the dump is damaged: it cannot be unpacked; use another copy', { cause });
  }
  if (!stamp) throw new Error(`${file} holds no namespace; give another dump`);
  checkFormatStamp(stamp, cluster, 'dump');
}

/** Throws if the dump is damaged or belongs to another cluster. */
export async function verifyDump(file: string, cluster: string): Promise<void> {
  const entries = readVerifiedEntries(file, cluster);
  while (!(await entries.next()).done) {
    // Reading the entries is what verifies them.
  }
}
