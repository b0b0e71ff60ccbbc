import { forEachConcurrently } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import { scanInodes } from '../../client-fuse/core/scan.js';
import type { DataServer } from '../../wire/model/view.js';
import { checkFile } from './file-check.js';

const FILES_AT_ONCE = 32;

/**
 * Finds out what a replaced or emptied disk has lost. An object that is provably current comes back from the
 * quarantine; any other is marked stale, for the healer to fill again, or lost if it was the only copy.
 */
export async function auditServer(client: Client, { id, emptiedAtMs }: DataServer, signal: AbortSignal): Promise<void> {
  const { link } = client.session;
  const isThere = ({ server }: { server: string }): boolean => server === id;
  await forEachConcurrently(scanInodes(client, 'all'), FILES_AT_ONCE, async ({ attr, file }) => {
    signal.throwIfAborted();
    if (attr.nlink === 0 || !file?.layout.objects.some((object) => isThere(object) && object.written && !object.stale))
      return;
    const damage = await checkFile(client, attr.ino, {
      repair: true,
      deep: false,
      only: (copies) => copies.some(isThere),
    });
    const missed = damage.find(({ kind, server }) => kind === 'unchecked' && (server ?? id) === id);
    if (missed) throw new Error(`cannot find out what ${id} has of inode ${attr.ino}: ${missed.detail}`);
  });
  link.updateView(await link.callDelegate('endRebuild', { id, emptiedAtMs }));
}
