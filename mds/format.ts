// Creates, checks and upgrades the store's contents. The format stamp names the format's version and the cluster.
import { z } from 'zod';
import { sleep } from '../base/timing.js';
import type { ClusterConfig } from '../wire/config.js';
import { ROOT_INO, S_IFDIR } from '../wire/model/inode.js';
import { view } from '../wire/model/view.js';
import { encode, FORMAT_KEY, keys, OUTDATED_KEY, PREFIX, STORE_FORMAT, VIEW_KEY } from './keys.js';
import { HEARTBEAT_MS } from './membership/heartbeat.js';
import { outdatedError } from './membership/outdated.js';
import { encodeView } from './membership/view-record.js';
import { newInode } from './namespace/inodes.js';
import type { Store, Write } from './store/contract.js';
import { refuseUnfinishedLoad } from './store/dump.js';
import { AFTER_ALL_KEYS } from './store/limits.js';
import { scanPrefix } from './transactions/scan.js';

/** A running server is certain to send a heartbeat within this time. */
const HEARTBEAT_WATCH_MS = 2.5 * HEARTBEAT_MS;

const stamp = z.object({ format: z.number(), cluster: z.string() });

export function formatStamp(cluster: string): Write {
  return { key: FORMAT_KEY, value: Buffer.from(JSON.stringify({ format: STORE_FORMAT, cluster })) };
}

/** Refuses a store that belongs to another cluster or has a later format. Returns the store's format. */
export async function checkStore(store: Store, cluster: string): Promise<number> {
  await refuseUnfinishedLoad(store);
  const stored = await store.get(FORMAT_KEY);
  if (!stored) throw new Error('the store is empty; restore it with "motley store restore", or "motley store load"');
  return checkFormatStamp(stored, cluster, 'store');
}

/** Refuses a store that has been marked as outdated (see membership/outdated.ts). */
export async function refuseOutdated(store: Store): Promise<void> {
  const reason = await store.get(OUTDATED_KEY);
  if (reason) throw outdatedError(reason.toString());
}

/**
 * Format 2 only adds fields, for which the records of format 1 get defaults as they are read. So the upgrade is one
 * commit. A server of the old version would drop those fields, and must not be running.
 */
export async function upgradeStore(store: Store, cluster: string): Promise<void> {
  const isCurrent = async (): Promise<boolean> => (await checkStore(store, cluster)) === STORE_FORMAT;
  const readHeartbeats = async (): Promise<string> =>
    (await scanPrefix(store, PREFIX.heartbeat)).map(({ value }) => value).join();
  if (await isCurrent()) return;
  const before = await readHeartbeats();
  if (before !== '') await sleep(HEARTBEAT_WATCH_MS);
  const after = await readHeartbeats();
  if (await isCurrent()) return;
  if (before !== after)
    throw new Error('a metadata server of the earlier version is running; stop all servers before you upgrade');
  await store.commit([], [formatStamp(cluster)]);
  await store.sync();
}

/** `stored` is the value of `FORMAT_KEY`. Returns the format. */
export function checkFormatStamp(stored: Buffer, cluster: string, what: 'store' | 'dump'): number {
  const found = stamp.parse(JSON.parse(stored.toString()));
  if (found.format < 1 || found.format > STORE_FORMAT) {
    throw new Error(`the ${what} has format ${found.format}, and this version reads ${STORE_FORMAT}; upgrade motleyfs`);
  }
  if (found.cluster !== cluster) {
    throw new Error(`the ${what} belongs to cluster ${found.cluster}, not to ${cluster}; give another ${what}`);
  }
  return found.format;
}

/** Creates an empty namespace if the store is empty. Any other store is only checked. */
export async function formatStore(store: Store, config: ClusterConfig): Promise<void> {
  if ((await store.scan('', AFTER_ALL_KEYS, 1)).length === 0) {
    const owner = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };
    const root = { ...newInode(ROOT_INO, { mode: S_IFDIR | 0o755, rdev: 0, ...owner }, ROOT_INO, ''), spread: true };
    const firstView = view.parse({
      epoch: 1,
      delegate: '',
      members: [],
      placement: { map: { partitions: [] }, pins: {} },
      placedEpoch: 0,
      earlier: [],
      dataServers: [],
      network: null,
      probedAtMs: null,
      settings: config.settings ?? {},
    });
    await store.commit(
      [{ key: FORMAT_KEY, value: undefined }],
      [
        formatStamp(config.id),
        { key: VIEW_KEY, value: encodeView(firstView) },
        { key: keys.inode(ROOT_INO).id, value: encode(root) },
      ],
    );
    await store.sync();
  }
  if (!(await store.get(FORMAT_KEY))) throw new Error('the store holds other data; give an empty one');
  await checkStore(store, config.id);
}
