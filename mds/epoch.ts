// The cluster epoch tells a store apart from its predecessors. Each load of a dump begins a new one.
import { formatStamp } from './format.js';
import { VIEW_KEY } from './keys.js';
import { decodeView, encodeView } from './membership/view-record.js';
import type { Entry, Store } from './store/contract.js';
import { MAX_COMMIT_WRITES } from './store/contract.js';

export interface EpochStart {
  cluster: string;
  /** The highest epoch that any disk or other store is known to have. */
  seenEpoch: number;
  /**
   * The old store's records of the disks. Give them only if the dump is the namespace exactly as the cluster left it.
   * Without them the namespace has gone back in time, and the keeper must survey the disks to find its files.
   */
  diskRecords: readonly Entry[] | undefined;
}

/**
 * Makes a store that has just been loaded the successor of all earlier ones. Its epoch is at least the current time.
 */
export async function beginEpoch(store: Store, { cluster, seenEpoch, diskRecords }: EpochStart): Promise<void> {
  const stored = await store.get(VIEW_KEY);
  if (!stored) throw new Error('the dump has no view of the cluster; give another');
  const view = decodeView(stored);
  const clusterEpoch = Math.max(Date.now(), seenEpoch + 1, view.clusterEpoch + 1);
  if (!diskRecords) {
    // A backup that was made before all servers had been surveyed still describes the epoch before it.
    Object.assign(view, {
      restoring: true,
      restoredEpoch: clusterEpoch,
      backupEpoch: view.restoring ? view.backupEpoch : view.clusterEpoch,
    });
    for (const server of view.dataServers) server.surveyed = server.duty === 'removed';
  }
  for (const server of view.dataServers) Object.assign(server, { alive: false, downSinceMs: null, refusal: null });
  // Raise the view's epoch too, so that a command that still has the old view sees that it has changed.
  Object.assign(view, { clusterEpoch, epoch: view.epoch + 1 });
  const writes = [formatStamp(cluster), { key: VIEW_KEY, value: encodeView(view) }, ...(diskRecords ?? [])];
  while (writes.length > 0) await store.commit([], writes.splice(0, MAX_COMMIT_WRITES));
}
