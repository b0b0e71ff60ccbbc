import { createReadStream, createWriteStream, existsSync, openSync, renameSync, rmSync, statSync } from 'node:fs';
import { dirname } from 'node:path';
import { checkStore } from '../../mds/format.js';
import { isLasting } from '../../mds/keys.js';
import type { Store } from '../../mds/store/contract.js';
import { decodeDump } from '../../mds/store/dump-format.js';
import { dumpStore } from '../../mds/store/dump.js';
import { openStore } from '../../mds/store/open.js';
import { syncDirectory } from '../../wire/base/sync.js';
import { sleep } from '../../wire/base/timing.js';
import { readConfig } from '../../wire/config.js';
import { codeOf } from '../../wire/errno.js';
import { mountOf } from '../cluster/mounts.js';
import { storeUrlOf } from '../cluster/store.js';
import { entriesOf, fingerprint } from './fingerprint.js';

const ATTEMPTS = 3;
const PAUSE_MS = 300;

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
    return false;
  } finally {
    await entries.return(undefined);
  }
}

/** The dump holds every user's names, so it is private. */
function create(path: string): number {
  try {
    return openSync(path, 'wx', 0o600);
  } catch (cause) {
    throw new Error(`cannot write in ${dirname(path)} (${codeOf(cause)}); give another place`, { cause });
  }
}

/** A store is read page by page. If a second reading finds the same, there was a moment at which it was all true. */
export async function dumpConsistently(store: Store, draft: string): Promise<number> {
  for (let attempt = 1; ; attempt++) {
    const records = await dumpStore(store, createWriteStream('', { fd: create(draft), flush: true }), isLasting);
    const written = await fingerprint(decodeDump(createReadStream(draft)));
    if (written === (await fingerprint(entriesOf(store)))) return records;
    if (attempt === ATTEMPTS) {
      throw new Error(
        'the namespace kept changing while it was read; dump it when it is quiet, or after "motley down"',
      );
    }
    rmSync(draft);
    await sleep(PAUSE_MS);
  }
}

/** Returns the number of records. `file` is replaced whole, or not at all. */
export async function dump(dir: string, file: string): Promise<number> {
  const config = readConfig(dir);
  await checkTarget(dir, file);
  const store = await openStore(storeUrlOf(dir, config));
  const draft = `${file}.${process.pid}.new`;
  try {
    await checkStore(store, config.id);
    const records = await dumpConsistently(store, draft);
    renameSync(draft, file);
    await syncDirectory(dirname(file));
    return records;
  } finally {
    if (existsSync(draft)) rmSync(draft);
    await store.close();
  }
}
