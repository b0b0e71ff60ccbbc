import { messageOf } from '../../../base/errno.js';
import { checkStore, refuseOutdated } from '../../../mds/format.js';
import { diskAheadReason } from '../../../mds/membership/disks.js';
import { findDiskAheadOfStore } from '../../../mds/membership/local-disks.js';
import { outdatedError } from '../../../mds/membership/outdated.js';
import { isUnwritable } from '../../../mds/store/errors.js';
import { openExistingStore, requireSharedStore } from '../../../mds/store/locate.js';
import type { ClusterConfig } from '../../../wire/config.js';

/**
 * Throws, as "cause; remedy", whatever would keep a metadata server of this machine from using the store. No server has
 * to be running. `onOpened` is called before the last step, which reads the whole store and may take a long time.
 */
export async function requireUsableStore(dir: string, config: ClusterConfig, onOpened: () => void): Promise<void> {
  requireSharedStore(config);
  const store = await openExistingStore(dir, config);
  try {
    await checkStore(store, config.id);
    await refuseOutdated(store);
    const ahead = await findDiskAheadOfStore(dir, config, store);
    if (ahead !== undefined) throw outdatedError(diskAheadReason(ahead));
    // Test that the store can be written, by deleting a key that nothing uses.
    await store.commit([], [{ key: 'm/probe', value: undefined }]).catch((cause: unknown) => {
      throw isUnwritable(cause) ? new Error(`the store cannot be written: ${messageOf(cause)}`, { cause }) : cause;
    });
    onOpened();
    const damage = await store.verify();
    if (damage) throw new Error(damage);
  } finally {
    await store.close();
  }
}
