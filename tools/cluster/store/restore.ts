import { existsSync, mkdirSync, renameSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { messageOf } from '../../../base/errno.js';
import { syncDirectory } from '../../../base/sync.js';
import { backupsFolder, backupsIn, type StoredBackup } from '../../../dataserver/backups.js';
import { checkFormatStamp, checkStore } from '../../../mds/format.js';
import { FORMAT_KEY } from '../../../mds/keys.js';
import { clearStore, hasUnfinishedLoad } from '../../../mds/store/dump.js';
import { AFTER_ALL_KEYS } from '../../../mds/store/limits.js';
import { openExistingStore, storeFileOf, storeUrlOf } from '../../../mds/store/locate.js';
import { openStore } from '../../../mds/store/open.js';
import { CONFIG_FILE, readConfig, SECRET_FILE, type ClusterConfig } from '../../../wire/config.js';
import { backupIdAt } from '../../../wire/model/disks.js';
import { escapeControls, printNotice } from '../../cli/output.js';
import { writeConfig } from '../config-file.js';
import { makeSecret } from '../up/create.js';
import { localBackups } from './backups.js';
import { verifyDump } from './dump-file.js';
import { writeDump } from './dump.js';
import { HISTORY_UNKNOWN, loadInto, whileStopped, withStoreFlag, type LoadResult } from './load.js';

/** Given instead of a backup's id, this restores from the existing store, even though that is outdated. */
export const CURRENT = 'current';

export interface RestoreFlags {
  store?: string;
  /** Additional data directories to search for backups. */
  from?: string[];
}

export interface RestoreResult extends LoadResult {
  /** The id of the backup that was restored. */
  id: string;
  /** Where the previous store has been saved, if there was one. */
  oldStorePath: string | undefined;
}

/** The ids of backups sort by their time. */
const newestFirst = (a: { id: string }, b: { id: string }): number => (a.id < b.id ? 1 : -1);

/**
 * Recreates the cluster's directory if it was lost together with the store. cluster.json is saved beside the backups,
 * but the secret is not, so a new secret is made.
 */
async function recoverDirectory(dir: string, from: readonly string[]): Promise<void> {
  const [newest] = from.flatMap((disk) => backupsIn(disk).map(({ id }) => ({ id, disk }))).sort(newestFirst);
  if (!existsSync(join(dir, CONFIG_FILE))) {
    if (!newest)
      throw new Error(
        `there is no cluster in ${dir}; if its directory is lost, give --from with a data directory that has backups`,
      );
    mkdirSync(dir, { recursive: true });
    await writeConfig(dir, readConfig(backupsFolder(newest.disk)));
    printNotice(escapeControls(`Took ${CONFIG_FILE} from ${newest.disk}.`));
  }
  if (!newest || existsSync(join(dir, SECRET_FILE))) return;
  makeSecret(dir);
  printNotice("Made a new secret. Copy it to the cluster's other machines, or copy theirs over it.");
}

/** Returns the newest intact backup. If `id` is given, only the copies of that backup are considered. */
async function chooseBackup(
  dir: string,
  config: ClusterConfig,
  id: string | undefined,
  from: readonly string[],
): Promise<StoredBackup> {
  const all = [...localBackups(dir, config), ...from.flatMap(backupsIn)].sort(newestFirst);
  const candidates = all.filter((backup) => id === undefined || backup.id === id);
  for (const backup of candidates) {
    try {
      await verifyDump(backup.path, config.id);
      return backup;
    } catch (error) {
      printNotice(escapeControls(`Passed over ${backup.path}: ${messageOf(error)}.`));
    }
  }
  if (id !== undefined && candidates.length === 0)
    throw new Error(`this machine's disks have no backup ${id}; "motley store backups" lists them`);
  const remedy =
    'give --from with a data directory, or copy a file from "backups" on another machine\'s disk and give it to "motley store load"';
  throw new Error(`this machine's disks have no intact backup${id === undefined ? '' : ` ${id}`}; ${remedy}`);
}

/**
 * Makes way for the restored store, and returns the path at which the old one is saved. SQLite's files are renamed. Any
 * other database is dumped to a file and then cleared.
 */
async function setStoreAside(dir: string, config: ClusterConfig, suffix: string): Promise<string | undefined> {
  const file = storeFileOf(dir, config);
  if (file !== undefined) {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    // Rename the database last. If this process is killed half-way, no write-ahead log is then left without its
    // database, for a new database to mistake for its own.
    const present = ['-shm', '-wal', ''].filter((part) => existsSync(file + part));
    for (const part of present) renameSync(file + part, `${file}.${suffix}${part}`);
    await syncDirectory(dirname(file));
    return present.includes('') ? `${file}.${suffix}` : undefined;
  }
  const store = await openStore(storeUrlOf(dir, config), { create: true });
  try {
    if ((await store.scan('', AFTER_ALL_KEYS, 1)).length === 0) return undefined;
    const stamp = await store.get(FORMAT_KEY);
    const unfinished = await hasUnfinishedLoad(store);
    if (stamp) checkFormatStamp(stamp, config.id, 'store');
    else if (!unfinished) throw new Error('the store holds other data; give an empty one with --store');
    const dump = unfinished ? undefined : join(dir, `store.${suffix}.dump`);
    if (dump) await writeDump(store, dump);
    await clearStore(store);
    return dump;
  } finally {
    await store.close();
  }
}

async function dumpCurrent(dir: string, config: ClusterConfig, path: string): Promise<{ id: string; path: string }> {
  const store = await openExistingStore(dir, config);
  try {
    await checkStore(store, config.id);
    await writeDump(store, path);
  } finally {
    await store.close();
  }
  return { id: CURRENT, path };
}

/**
 * Restores the namespace of a stopped cluster from a backup. The next start searches the disks for each file's data.
 */
export async function restore(
  dir: string,
  id: string | undefined,
  { store, from = [] }: RestoreFlags,
): Promise<RestoreResult> {
  await recoverDirectory(dir, from);
  const config = readConfig(dir);
  const next = withStoreFlag(config, store);
  return whileStopped(dir, async () => {
    const suffix = `before-${backupIdAt(Date.now())}`;
    const backup =
      id === CURRENT
        ? await dumpCurrent(dir, config, join(dir, `store.${suffix}.dump`))
        : await chooseBackup(dir, config, id, from);
    const inPlace = storeUrlOf(dir, next) === storeUrlOf(dir, config);
    const oldStorePath = inPlace ? await setStoreAside(dir, config, suffix) : undefined;
    const loaded = await loadInto(dir, config, next, backup.path, HISTORY_UNKNOWN);
    return { ...loaded, id: backup.id, oldStorePath };
  });
}
