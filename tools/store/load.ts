import { createReadStream, mkdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { checkStamp } from '../../mds/format.js';
import { FORMAT_KEY } from '../../mds/keys.js';
import type { Entry } from '../../mds/store/contract.js';
import { decodeDump } from '../../mds/store/dump-format.js';
import { loadStore } from '../../mds/store/dump.js';
import { openStore } from '../../mds/store/open.js';
import { redactStoreUrl } from '../../mds/store/url.js';
import { readConfig, type ClusterConfig } from '../../wire/config.js';
import { codeOf, messageOf } from '../../wire/errno.js';
import { editConfig } from '../cluster/config-file.js';
import { DEFAULT_STORE, parseStoreFlag, requireSharedStore, storeUrlOf } from '../cluster/store.js';
import { runningNames } from '../run/processes.js';
import { statusOf } from '../status/status.js';
import { entriesOf, fingerprint } from './fingerprint.js';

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

/** Reads the whole dump, so that a damaged one or another cluster's is refused before any store is touched. */
async function* checkedEntries(file: string, cluster: string): AsyncGenerator<Entry> {
  if (!statSync(file, { throwIfNoEntry: false })?.isFile()) throw new Error(`${file} is not a file; check the path`);
  let stamp: Buffer | undefined;
  for await (const entry of decodeDump(createReadStream(file))) {
    if (entry.key === FORMAT_KEY) stamp = entry.value;
    yield entry;
  }
  if (!stamp) throw new Error(`${file} holds no namespace; give another dump`);
  checkStamp(stamp, cluster, 'dump');
}

/** Undefined if the store is lost. */
async function presentFingerprint(url: string): Promise<string | undefined> {
  try {
    const store = await openStore(url);
    try {
      return (await store.get(FORMAT_KEY)) && (await fingerprint(entriesOf(store)));
    } finally {
      await store.close();
    }
  } catch (cause) {
    if (codeOf(cause) === 'ENOENT') return undefined;
    throw new Error(`${messageOf(cause)}; give --rewind to do without what it holds`, { cause });
  }
}

async function requireStopped(dir: string): Promise<void> {
  if (runningNames(dir).length === 0 && !(await statusOf(dir)).running) return;
  throw new Error(`the cluster is running; stop it with "motley down ${dir}", and its servers on other machines too`);
}

export async function load(dir: string, file: string, { store: target, rewind }: LoadFlags): Promise<Loaded> {
  const config = readConfig(dir);
  const next: ClusterConfig = { ...config, store: target === undefined ? config.store : parseStoreFlag(target) };
  requireSharedStore(next);
  const dumped = await fingerprint(checkedEntries(file, config.id));
  await requireStopped(dir);
  const url = storeUrlOf(dir, next);
  const moving = url !== storeUrlOf(dir, config);
  const present = moving && !rewind ? await presentFingerprint(storeUrlOf(dir, config)) : undefined;
  if (present !== undefined && present !== dumped) {
    throw new Error('the namespace has changed since this dump; dump it again, or give --rewind to lose the changes');
  }
  if (next.store === DEFAULT_STORE) mkdirSync(join(dir, 'store'), { recursive: true, mode: 0o700 });
  const store = await openStore(url, { create: true });
  const records = await loadStore(store, createReadStream(file)).finally(() => store.close());
  if (moving) await editConfig(dir, (edited) => (edited.store = next.store));
  return { records, url: redactStoreUrl(url), current: present === dumped };
}
