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
import { checkedEntries } from './dump-file.js';
import { writeDump } from './dump.js';
import { fingerprint } from './fingerprint.js';
import { FROM_THE_PAST, loadInto, whileStopped, withStoreFlag, type Loaded } from './load.js';

/** In place of a backup's id: the store that is there, though it is outdated. */
export const CURRENT = 'current';

export interface RestoreFlags {
  store?: string;
  /** More data directories to look in. */
  from?: string[];
}

export interface Restored extends Loaded {
  id: string;
  /** Where the store that was there has been put. */
  setAside: string | undefined;
}

/** For a cluster's directory that has gone with its store. A secret is in no backup, so there is a new one. */
async function recoverDirectory(dir: string, from: readonly string[]): Promise<void> {
  const newest = from
    .flatMap((disk) => backupsIn(disk).map(({ id }) => ({ id, disk })))
    .sort((a, b) => (a.id < b.id ? 1 : -1))[0];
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

/** The newest that is sound, of those with this id if one is given. */
async function chooseBackup(
  dir: string,
  config: ClusterConfig,
  id: string | undefined,
  from: readonly string[],
): Promise<StoredBackup> {
  const all = [...localBackups(dir, config), ...from.flatMap(backupsIn)].sort((a, b) => (a.id < b.id ? 1 : -1));
  const candidates = all.filter((backup) => id === undefined || backup.id === id);
  for (const backup of candidates) {
    try {
      await fingerprint(checkedEntries(backup.path, config.id));
      return backup;
    } catch (error) {
      printNotice(escapeControls(`Passed over ${backup.path}: ${messageOf(error)}.`));
    }
  }
  if (id !== undefined && candidates.length === 0)
    throw new Error(`this machine's disks have no backup ${id}; "motley store backups" lists them`);
  const elsewhere =
    'give --from with a data directory, or copy a file from "backups" on another machine\'s disk and give it to "motley store load"';
  throw new Error(`this machine's disks have no sound backup${id === undefined ? '' : ` ${id}`}; ${elsewhere}`);
}

/** Empties the place of the store, and keeps what was there: SQLite's files under another name, or else as a dump. */
async function setAside(dir: string, config: ClusterConfig, suffix: string): Promise<string | undefined> {
  const file = storeFileOf(dir, config);
  if (file !== undefined) {
    mkdirSync(dirname(file), { recursive: true, mode: 0o700 });
    // The database goes last, so that a kill leaves no log behind for the next one to take as its own.
    const present = ['-shm', '-wal', ''].filter((part) => existsSync(file + part));
    for (const part of present) renameSync(file + part, `${file}.${suffix}${part}`);
    await syncDirectory(dirname(file));
    return present.includes('') ? `${file}.${suffix}` : undefined;
  }
  const store = await openStore(storeUrlOf(dir, config), { create: true });
  try {
    if ((await store.scan('', AFTER_ALL_KEYS, 1)).length === 0) return undefined;
    const [stamp, unfinished] = [await store.get(FORMAT_KEY), await hasUnfinishedLoad(store)];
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
  await checkStore(store, config.id)
    .then(() => writeDump(store, path))
    .finally(() => store.close());
  return { id: CURRENT, path };
}

/** Gives a stopped cluster the namespace of a backup. Its next start finds where the files' data is now. */
export async function restore(
  dir: string,
  id: string | undefined,
  { store, from = [] }: RestoreFlags,
): Promise<Restored> {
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
    const aside = inPlace ? await setAside(dir, config, suffix) : undefined;
    return { ...(await loadInto(dir, config, next, backup.path, FROM_THE_PAST)), id: backup.id, setAside: aside };
  });
}
