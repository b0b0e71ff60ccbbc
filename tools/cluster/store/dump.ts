import { createReadStream, createWriteStream, existsSync, openSync, renameSync, rmSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { codeOf } from '../../../base/errno.js';
import { syncDirectory } from '../../../base/sync.js';
import { mountOf } from '../../../client-fuse/mounts.js';
import { checkStore } from '../../../mds/format.js';
import { belongsInBackup } from '../../../mds/keys.js';
import type { Store } from '../../../mds/store/contract.js';
import { decodeDump } from '../../../mds/store/dump-format.js';
import { dumpStore } from '../../../mds/store/dump.js';
import { openExistingStore } from '../../../mds/store/locate.js';
import { readConfig } from '../../../wire/config.js';

/** Refuses to write the dump into the cluster's own file system, or over a file that is not a dump. */
async function checkTarget(dir: string, file: string): Promise<void> {
  if ((await mountOf(dirname(file)))?.clusterDir === dir) {
    throw new Error(`${file} would be lost with the namespace that it backs up; write it to another file system`);
  }
  if (!existsSync(file)) return;
  const stats = statSync(file);
  if (stats.isFile() && (stats.size === 0 || (await startsAsDump(file)))) return;
  throw new Error(`${file} exists and is not a dump; give another name`);
}

async function startsAsDump(file: string): Promise<boolean> {
  const entries = decodeDump(createReadStream(file));
  try {
    return !(await entries.next()).done;
  } catch {
    // A file that cannot be decoded is not a dump.
    return false;
  } finally {
    await entries.return(undefined);
  }
}

/** Only the owner may read a dump, because it holds the file names of all users. */
function createPrivateFile(path: string): number {
  try {
    return openSync(path, 'wx', 0o600);
  } catch (cause) {
    throw new Error(`cannot write in ${dirname(path)} (${codeOf(cause)}); give another place`, { cause });
  }
}

/** Replaces `file` atomically with a dump of the store. Returns the number of records. */
export async function writeDump(store: Store, file: string): Promise<number> {
  const tempPath = `${file}.${process.pid}.new`;
  try {
    const records = await dumpStore(
      store,
      createWriteStream('', { fd: createPrivateFile(tempPath), flush: true }),
      belongsInBackup,
    );
    renameSync(tempPath, file);
    await syncDirectory(dirname(file));
    return records;
  } finally {
    if (existsSync(tempPath)) rmSync(tempPath);
  }
}

export async function dump(dir: string, file: string): Promise<number> {
  const config = readConfig(dir);
  await checkTarget(dir, file);
  const store = await openExistingStore(dir, config);
  try {
    await checkStore(store, config.id);
    // The dump of a damaged store must not overwrite an intact dump.
    const damage = await store.verify();
    if (damage) throw new Error(damage);
    return await writeDump(store, file);
  } finally {
    await store.close();
  }
}
