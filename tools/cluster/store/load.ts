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
import { viewWithin } from '../../monitor/ask.js';
import { editConfig } from '../config-file.js';
import { whileLocked } from '../lock.js';
import { checkedEntries, readDump } from './dump-file.js';
import { entriesOf, fingerprint } from './fingerprint.js';

const ANSWER_MS = 900;
const OLD_STORE_MS = 5000;

export interface LoadFlags {
  store?: string;
  rewind?: boolean;
}

export interface Loaded {
  records: number;
  /** Without its password. */
  url: string;
  /** Whether the dump is known to be the namespace as the cluster left it. */
  current: boolean;
}

type Succession = Omit<EpochStart, 'cluster'>;
export const FROM_THE_PAST: Succession = { seenEpoch: 0, diskRecords: undefined };

async function withStore<T>(url: string, work: (store: Store) => Promise<T>): Promise<T> {
  const store = await openStore(url);
  return work(store).finally(() => store.close());
}

/** Refuses a dump that lacks changes of the present store. One that is lost or outdated says nothing of the disks. */
async function succeed(dir: string, config: ClusterConfig, dumped: string): Promise<Succession> {
  const read = async (store: Store): Promise<Succession | 'changed'> => {
    if (!(await store.get(FORMAT_KEY))) return FROM_THE_PAST;
    const seenEpoch = (await ViewRecord.open(store)).current.clusterEpoch;
    if ((await fingerprint(entriesOf(store))) !== dumped) return 'changed';
    const outdated = (await store.get(OUTDATED_KEY)) ?? (await findDiskAheadOfStore(dir, config, store));
    return { seenEpoch, diskRecords: outdated ? undefined : await scanPrefix(store, PREFIX.disk) };
  };
  const found = await withStore(storeUrlOf(dir, config), read).catch((cause: unknown) => {
    if (codeOf(cause) === 'ENOENT') return FROM_THE_PAST;
    throw new Error(`${messageOf(cause)}; give --rewind to do without what it holds`, { cause });
  });
  if (found !== 'changed') return found;
  throw new Error('the namespace has changed since this dump; dump it again, or give --rewind to lose the changes');
}

/** Runs `work` while the cluster is stopped, and keeps `up` from starting it meanwhile. */
export function whileStopped<T>(dir: string, work: () => Promise<T>): Promise<T> {
  return whileLocked(dir, 'directory', async () => {
    const link = await toolLink(dir);
    const runs = listRunning(dir).length > 0 || (await viewWithin(ANSWER_MS, link).finally(() => link.close()));
    if (runs)
      throw new Error(
        `the cluster is running; stop it with "motley down ${dir}", and its servers on other machines too`,
      );
    return work();
  });
}

/** The configuration with the store that the flag names, if it names one. */
export function withStoreFlag(config: ClusterConfig, store: string | undefined): ClusterConfig {
  const next = { ...config, store: store === undefined ? config.store : parseStoreFlag(store) };
  requireSharedStore(next);
  return next;
}

/** Fills the empty store of `next` in a new epoch, and has the cluster use it in place of that of `config`. */
export async function loadInto(
  dir: string,
  config: ClusterConfig,
  next: ClusterConfig,
  file: string,
  succession: Succession,
): Promise<Loaded> {
  const [old, url] = [storeUrlOf(dir, config), storeUrlOf(dir, next)];
  const onDisks = largest(readLocalDisks(dir, config), ({ state }) => (typeof state === 'string' ? 0 : state.epoch));
  const start = { ...succession, cluster: config.id, seenEpoch: Math.max(succession.seenEpoch, onDisks) };
  if (next.store === DEFAULT_STORE) mkdirSync(join(dir, 'store'), { recursive: true, mode: 0o700 });
  const store = await openStore(url, { create: true });
  const records = await loadStore(store, readDump(file), () => beginEpoch(store, start)).finally(() => store.close());
  if (url !== old) {
    await editConfig(dir, (edited) => (edited.store = next.store));
    const retire = (left: Store): Promise<unknown> =>
      checkStore(left, config.id).then(() => markOutdated(left, `the cluster has moved to ${redactStoreUrl(url)}`));
    // If the old store cannot be reached now, the disks' epoch gives it away later.
    await tryWithin(OLD_STORE_MS, withStore(old, retire));
  }
  return { records, url: redactStoreUrl(url), current: succession.diskRecords !== undefined };
}

export async function load(dir: string, file: string, { store, rewind }: LoadFlags): Promise<Loaded> {
  const config = readConfig(dir);
  const next = withStoreFlag(config, store);
  const dumped = await fingerprint(checkedEntries(file, config.id));
  return whileStopped(dir, async () => {
    const moving = storeUrlOf(dir, next) !== storeUrlOf(dir, config);
    return loadInto(dir, config, next, file, moving && !rewind ? await succeed(dir, config, dumped) : FROM_THE_PAST);
  });
}
