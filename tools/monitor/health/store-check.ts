import { messageOf } from '../../../base/errno.js';
import { checkStore, refuseOutdated } from '../../../mds/format.js';
import { diskAheadReason } from '../../../mds/membership/disks.js';
import { findDiskAheadOfStore } from '../../../mds/membership/local-disks.js';
import { outdatedError } from '../../../mds/membership/outdated.js';
import { isUnwritable } from '../../../mds/store/errors.js';
import { openExistingStore, requireSharedStore } from '../../../mds/store/locate.js';
import type { ClusterConfig } from '../../../wire/config.js';

/**
 * Fails with what would keep a metadata server of this machine from serving, as "cause; remedy". It needs no server.
 * `onOpened` hears when only the reading of the whole store is left, which may take long.
 */
export async function requireUsableStore(dir: string, config: ClusterConfig, onOpened = (): void => {}): Promise<void> {
  requireSharedStore(config);
  const store = await openExistingStore(dir, config);
  try {
    await checkStore(store, config.id);
    await refuseOutdated(store);
    const ahead = await findDiskAheadOfStore(dir, config, store);
    if (ahead !== undefined) throw outdatedError(diskAheadReason(ahead));
    // It deletes a key that nothing uses.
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
