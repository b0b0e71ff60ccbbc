import { closeSync, createReadStream, openSync, readSync, statSync } from 'node:fs';
import { pipeline, type Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { rawCodeOf } from '../../../base/errno.js';
import { checkFormatStamp } from '../../../mds/format.js';
import { FORMAT_KEY } from '../../../mds/keys.js';
import type { Entry } from '../../../mds/store/contract.js';
import { decodeDump } from '../../../mds/store/dump-format.js';

const GZIP_MAGIC = Buffer.from([0x1f, 0x8b]);

/** A backup is a dump in gzip, and is read wherever a dump is. */
export function readDump(file: string): Readable {
  const [head, fd] = [Buffer.alloc(GZIP_MAGIC.length), openSync(file, 'r')];
  readSync(fd, head, 0, head.length, 0);
  closeSync(fd);
  // An error reaches the reader through the last stream.
  return head.equals(GZIP_MAGIC) ? pipeline(createReadStream(file), createGunzip(), () => {}) : createReadStream(file);
}

/** Reads the whole dump, so that a damaged one or another cluster's is refused before any store is touched. */
export async function* checkedEntries(file: string, cluster: string): AsyncGenerator<Entry> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new Error(`${file} is not a file; check the path`);
  let stamp: Buffer | undefined;
  try {
    for await (const entry of decodeDump(readDump(file))) {
      if (entry.key === FORMAT_KEY) stamp = entry.value;
      yield entry;
    }
  } catch (cause) {
    throw rawCodeOf(cause).startsWith('Z_')
      ? new Error('the dump is damaged: it cannot be unpacked; use another copy', { cause })
      : cause;
  }
  if (!stamp) throw new Error(`${file} holds no namespace; give another dump`);
  checkFormatStamp(stamp, cluster, 'dump');
}
