import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { codeOf, messageOf } from '../../../base/errno.js';
import { tryWithin } from '../../../base/timing.js';
import { listRunning } from '../../../daemons/process/processes.js';
import { beginEpoch, type EpochStart } from '../../../mds/epoch.js';
import { checkStore } from '../../../mds/format.js';
import { FORMAT_KEY, OUTDATED_KEY, PREFIX } from '../../../mds/keys.js';
import { findDiskAheadOfStore, readLocalDisks } from '../../../mds/membership/local-disks.js';
import { markOutdated } from '../../../mds/membership/outdated.js';
import { ViewRecord } from '../../../mds/membership/view-record.js';
import type { Store } from '../../../mds/store/contract.js';
import { loadStore } from '../../../mds/store/dump.js';
import { DEFAULT_STORE, requireSharedStore, storeUrlOf } from '../../../mds/store/locate.js';
import { openStore } from '../../../mds/store/open.js';
import { redactStoreUrl } from '../../../mds/store/url.js';
import { scanPrefix } from '../../../mds/transactions/scan.js';
import { largest } from '../../../policy/numbers.js';
import { readConfig, type ClusterConfig } from '../../../wire/config.js';
import { toolLink } from '../../../wire/open-link.js';
import { parseStoreFlag } from '../../cli/store-flag.js';
import { tryFetchView } from '../../monitor/query.js';
import { editConfig } from '../config-file.js';
import { whileLocked } from '../lock.js';
import { openDump, readVerifiedEntries } from './dump-file.js';
import { entriesOf, fingerprint } from './fingerprint.js';

const REPLY_TIMEOUT_MS = 900;
const OLD_STORE_TIMEOUT_MS = 5000;

export interface LoadFlags {
  store?: string;
  rewind?: boolean;
}

export interface LoadResult {
  records: number;
  /** The URL of the new store, without its password. */
  url: string;
  /** Whether the dump is known to contain every change that the cluster has made. */
  upToDate: boolean;
}

/** What the new store takes over from the old one: its epoch, and its records of the disks. */
type StoreHistory = Omit<EpochStart, 'cluster'>;
/** The dump may be older than the disks, so the next start must search them for the data of each file. */
export const HISTORY_UNKNOWN: StoreHistory = { seenEpoch: 0, diskRecords: undefined };

async function withStore<T>(url: string, work: (store: Store) => Promise<T>): Promise<T> {
  const store = await openStore(url);
  return work(store).finally(() => store.close());
}

/**
 * Reads the history from the cluster's current store, and throws if that store has changes that the dump lacks. A store
 * that is lost or outdated has no reliable records of the disks, so it contributes none.
 */
async function readHistory(dir: string, config: ClusterConfig, dumpFingerprint: string): Promise<StoreHistory> {
  const read = async (store: Store): Promise<StoreHistory | 'changed'> => {
    if (!(await store.get(FORMAT_KEY))) return HISTORY_UNKNOWN;
    const seenEpoch = (await ViewRecord.open(store)).current.clusterEpoch;
    if ((await fingerprint(entriesOf(store))) !== dumpFingerprint) return 'changed';
    const outdated = (await store.get(OUTDATED_KEY)) ?? (await findDiskAheadOfStore(dir, config, store));
    return { seenEpoch, diskRecords: outdated ? undefined : await scanPrefix(store, PREFIX.disk) };
  };
  const found = await withStore(storeUrlOf(dir, config), read).catch((cause: unknown) => {
    if (codeOf(cause) === 'ENOENT') return HISTORY_UNKNOWN;
    throw new Error(`${messageOf(cause)}; give --rewind to load the dump without reading the old store`, { cause });
  });
  if (found !== 'changed') return found;
  throw new Error('the namespace has changed since this dump; dump it again, or give --rewind to lose the changes');
}

/** Runs `work` while the cluster is stopped, and keeps `up` from starting it meanwhile. */
export function whileStopped<T>(dir: string, work: () => Promise<T>): Promise<T> {
  return whileLocked(dir, 'directory', async () => {
    const link = await toolLink(dir);
    const isRunning =
      listRunning(dir).length > 0 || (await tryFetchView(REPLY_TIMEOUT_MS, link).finally(() => link.close()));
    if (isRunning)
      throw new Error(
        `the cluster is running; stop it with "motley down ${dir}", and its servers on other machines too`,
      );
    return work();
  });
}

/** Returns a copy of the configuration that uses the store named by `--store`, if that flag was given. */
export function withStoreFlag(config: ClusterConfig, store: string | undefined): ClusterConfig {
  const next = { ...config, store: store === undefined ? config.store : parseStoreFlag(store) };
  requireSharedStore(next);
  return next;
}

/**
 * Loads `file` into the empty store of `next`, begins a new epoch in it, and switches the cluster from `config` to it.
 */
export async function loadInto(
  dir: string,
  config: ClusterConfig,
  next: ClusterConfig,
  file: string,
  history: StoreHistory,
): Promise<LoadResult> {
  const oldUrl = storeUrlOf(dir, config);
  const url = storeUrlOf(dir, next);
  const epochOnDisks = largest(readLocalDisks(dir, config), ({ state }) =>
    typeof state === 'string' ? 0 : state.epoch,
  );
  const start = { ...history, cluster: config.id, seenEpoch: Math.max(history.seenEpoch, epochOnDisks) };
  if (next.store === DEFAULT_STORE) mkdirSync(join(dir, 'store'), { recursive: true, mode: 0o700 });
  const store = await openStore(url, { create: true });
  const records = await loadStore(store, openDump(file), () => beginEpoch(store, start)).finally(() => store.close());
  if (url !== oldUrl) {
    await editConfig(dir, (edited) => {
      edited.store = next.store;
    });
    const retire = async (oldStore: Store): Promise<void> => {
      await checkStore(oldStore, config.id);
      await markOutdated(oldStore, `the cluster has moved to ${redactStoreUrl(url)}`);
    };
    // A failure is ignored. If the old store is ever used again, the newer epoch on the disks shows that it is
    // outdated.
    await tryWithin(OLD_STORE_TIMEOUT_MS, withStore(oldUrl, retire));
  }
  return { records, url: redactStoreUrl(url), upToDate: history.diskRecords !== undefined };
}

export async function load(dir: string, file: string, { store, rewind }: LoadFlags): Promise<LoadResult> {
  const config = readConfig(dir);
  const next = withStoreFlag(config, store);
  const dumpFingerprint = await fingerprint(readVerifiedEntries(file, config.id));
  return whileStopped(dir, async () => {
    const changesStore = storeUrlOf(dir, next) !== storeUrlOf(dir, config);
    const history = changesStore && !rewind ? await readHistory(dir, config, dumpFingerprint) : HISTORY_UNKNOWN;
    return loadInto(dir, config, next, file, history);
  });
}
