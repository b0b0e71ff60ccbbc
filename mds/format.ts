import { z } from 'zod';
import type { ClusterConfig } from '../wire/config.js';
import { ROOT_INO, S_IFDIR } from '../wire/model/inode.js';
import { view } from '../wire/model/view.js';
import { encode, FORMAT_KEY, keys, STORE_FORMAT, VIEW_KEY } from './keys.js';
import { encodeView } from './membership/view-record.js';
import { newInode } from './namespace/inodes.js';
import type { Store } from './store/contract.js';
import { refuseUnfinishedLoad } from './store/dump.js';
import { AFTER_ALL_KEYS } from './store/limits.js';

const stamp = z.object({ format: z.number(), cluster: z.string() });

/** Refuses a store that is not this cluster's, or not in this format. */
export async function checkStore(store: Store, cluster: string): Promise<void> {
  await refuseUnfinishedLoad(store);
  const stored = await store.get(FORMAT_KEY);
  if (!stored) throw new Error('the store is empty; restore it with "motley store load"');
  checkStamp(stored, cluster, 'store');
}

/** `stored` is the value of `FORMAT_KEY`. */
export function checkStamp(stored: Buffer, cluster: string, what: 'store' | 'dump'): void {
  const found = stamp.parse(JSON.parse(stored.toString()));
  if (found.format !== STORE_FORMAT) {
    throw new Error(`the ${what} has format ${found.format}, and this version reads ${STORE_FORMAT}; upgrade motleyfs`);
  }
  if (found.cluster !== cluster) {
    throw new Error(`the ${what} belongs to cluster ${found.cluster}, not to ${cluster}; give another ${what}`);
  }
}

/** Makes an empty namespace in an empty store, and leaves any other as it is. */
export async function formatStore(store: Store, config: ClusterConfig): Promise<void> {
  if ((await store.scan('', AFTER_ALL_KEYS, 1)).length === 0) {
    const owner = { uid: process.getuid?.() ?? 0, gid: process.getgid?.() ?? 0 };
    const root = { ...newInode(ROOT_INO, { mode: S_IFDIR | 0o755, rdev: 0, ...owner }, ROOT_INO, ''), spread: true };
    const first = view.parse({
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
        { key: FORMAT_KEY, value: Buffer.from(JSON.stringify({ format: STORE_FORMAT, cluster: config.id })) },
        { key: VIEW_KEY, value: encodeView(first) },
        { key: keys.inode(ROOT_INO).id, value: encode(root) },
      ],
    );
    await store.sync();
  }
  if (!(await store.get(FORMAT_KEY))) throw new Error('the store holds other data; give an empty one');
  await checkStore(store, config.id);
}
