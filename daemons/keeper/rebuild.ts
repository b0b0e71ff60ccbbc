import { forEachConcurrently } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import { scanInodes } from '../../client-fuse/core/scan.js';
import type { DataServer } from '../../wire/model/view.js';
import { checkFile } from './file-check.js';

const FILES_AT_ONCE = 32;

/**
 * Finds out what a replaced or emptied disk has lost. An object that is provably current is restored from the
 * quarantine. Any other is marked stale, so that the healer fills it again, or is marked lost if it was the only copy.
 */
export async function auditServer(client: Client, { id, emptiedAtMs }: DataServer, signal: AbortSignal): Promise<void> {
  const { link } = client.session;
  const isOnDisk = ({ server }: { server: string }): boolean => server === id;
  await forEachConcurrently(scanInodes(client, 'all'), FILES_AT_ONCE, async ({ attr, file }) => {
    signal.throwIfAborted();
    if (attr.nlink === 0 || !file) return;
    if (!file.layout.objects.some((object) => isOnDisk(object) && object.written && !object.stale)) return;
    const damage = await checkFile(client, attr.ino, {
      repair: true,
      deep: false,
      only: (copies) => copies.some(isOnDisk),
    });
    // Damage without a server concerns the whole file.
    const unchecked = damage.find(
      ({ kind, server }) => kind === 'unchecked' && (server === undefined || server === id),
    );
    if (unchecked) throw new Error(`cannot check the objects of inode ${attr.ino} on ${id}: ${unchecked.detail}`);
  });
  link.updateView(await link.callDelegate('endRebuild', { id, emptiedAtMs }));
}
