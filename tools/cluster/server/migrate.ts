// Migrates files off a data server that is leaving, and onto one that has been added.

import { codeOf, messageOf } from '../../../base/errno.js';
import { forEachConcurrently, RateLimiter, sleep } from '../../../base/timing.js';
import type { Client } from '../../../client-fuse/core/client.js';
import { scanInodes } from '../../../client-fuse/core/scan.js';
import { CopyLoad } from '../../../daemons/keeper/copy-load.js';
import { healFile } from '../../../daemons/keeper/heal-file.js';
import { copiesWanted, copySetsWithData } from '../../../policy/layout/file-layout.js';
import type { Attr, FileState } from '../../../wire/model/inode.js';
import { migrateFile } from '../../admin/layout/apply.js';
import { migrateWithProgress } from '../../admin/layout/migrate.js';
import { findSortedPaths } from '../../admin/paths.js';
import { startProgress } from '../../cli/progress.js';

const RESCAN_DELAY_MS = 250;
const CONCURRENT_FILES = 8;
/** How long to wait for a deleted file to be freed. If it is still there after that, a program has it open. */
const DELETED_FILE_TIMEOUT_MS = 30_000;

export interface MigrationControl {
  bytesPerSecond?: number | undefined;
  signal: AbortSignal;
}

export interface EvacuationResult {
  /** The number of files that this call migrated. The keeper may have migrated others at the same time. */
  migratedFiles: number;
  /** The files that are still on the server, by inode number. A `damaged` file cannot be read in full. */
  remaining: Map<number, { reason: string; damaged: boolean }>;
}

async function findFiles(client: Client, matches: (file: FileState, attr: Attr) => boolean): Promise<Attr[]> {
  const found: Attr[] = [];
  for await (const { attr, file } of scanInodes(client, 'all')) if (file && matches(file, attr)) found.push(attr);
  return found;
}

/**
 * Migrates all data off a server that is draining or removed. A file that cannot be migrated does not hold up the
 * others. With `salvage`, a file with damaged blocks is migrated too, and reading those blocks continues to fail.
 */
export async function evacuate(
  client: Client,
  id: string,
  { bytesPerSecond = 0, signal, salvage = false }: MigrationControl & { salvage?: boolean },
): Promise<EvacuationResult> {
  const { link } = client.session;
  const result: EvacuationResult = { migratedFiles: 0, remaining: new Map() };
  const limiter = new RateLimiter(() => bytesPerSecond);
  const options = {
    signal,
    salvage,
    load: new CopyLoad(link),
    pace: (bytes: number) => limiter.throttle(bytes, signal),
  };
  const deadlineMs = performance.now() + DELETED_FILE_TIMEOUT_MS;
  // A deleted file is waited for only while the server is still part of the cluster.
  const isPending = ({ layout, move }: FileState, { ino, nlink }: Attr): boolean =>
    [...layout.objects, ...(move?.layout.objects ?? [])].some(({ server }) => server === id) &&
    !result.remaining.has(ino) &&
    (nlink > 0 || link.dataServer(id)?.duty !== 'removed');

  async function migrateOff({ ino, nlink }: Attr): Promise<void> {
    if (nlink === 0) {
      if (performance.now() > deadlineMs)
        result.remaining.set(ino, { reason: 'it is deleted, but still open; close it', damaged: false });
      return;
    }
    try {
      const { changed, stuck } = await healFile(client, ino, options);
      const lacking = stuck.find(({ copy }) => copy.server === id)?.lacking;
      if (changed) result.migratedFiles++;
      if (lacking === 'space')
        result.remaining.set(ino, { reason: 'no other data server has space for its copy; add one', damaged: false });
      if (lacking === 'source')
        result.remaining.set(ino, { reason: 'a part of it has no copy that can be read', damaged: true });
    } catch (error) {
      if (signal.aborted)
        throw new Error(`the migration off ${id} was interrupted; run the command again to resume`, {
          cause: error,
        });
      // The keeper may be working on the same file. The next scan shows whether it has finished.
      if (codeOf(error) === 'EBUSY' || codeOf(error) === 'ESTALE') return;
      result.remaining.set(ino, { reason: messageOf(error), damaged: codeOf(error) === 'EBADMSG' });
    }
  }

  // A file may have been created just as the server began to drain, so scan again until none is left.
  for (;;) {
    const files = await findFiles(client, isPending);
    if (files.length === 0) return result;
    signal.throwIfAborted();
    const progress = startProgress(`files off ${id}`, files.length);
    let done = 0;
    try {
      await forEachConcurrently(files, CONCURRENT_FILES, async (attr) => {
        await migrateOff(attr);
        done++;
        progress.update(done);
      });
    } finally {
      progress.stop();
    }
    await sleep(RESCAN_DELAY_MS);
  }
}

/**
 * Returns the paths of the files that have data on the server. With `soleCopy`, it returns only the files that would be
 * damaged without the server, because some of their data has no usable copy anywhere else.
 */
export async function pathsOnServer(client: Client, id: string, { soleCopy = false } = {}): Promise<string[]> {
  const isOnServer = ({ server }: { server: string }): boolean => server === id;
  const { link } = client.session;
  const isUsable = ({ server, stale, fault }: FileState['layout']['objects'][number]): boolean =>
    !stale && fault !== 'lost' && link.dataServer(server)?.duty !== 'removed';
  const files = await findFiles(client, ({ layout }, { size }) =>
    copySetsWithData(layout, size).some(
      (copies) => copies.some(isOnServer) && (!soleCopy || copies.filter(isUsable).every(isOnServer)),
    ),
  );
  return findSortedPaths(
    client,
    files.map(({ ino }) => ino),
  );
}

/**
 * Migrates the large files that have the default layout, so that they use a new server too. Returns how many it
 * migrated.
 */
export async function rebalance(client: Client, id: string, control: MigrationControl): Promise<number> {
  // A file counts as large if its data fills more than one stripe, which takes more objects than it has copies.
  const shouldSpread = ({ layout }: FileState): boolean =>
    layout.reason.startsWith('default') &&
    layout.objects.every(({ server }) => server !== id) &&
    layout.objects.filter(({ written }) => written).length > copiesWanted(layout);
  let migratedFiles = 0;
  for (const { ino, nlink } of await findFiles(client, shouldSpread)) {
    if (nlink === 0) continue;
    const migrated = await migrateWithProgress(client, ino, (onProgress) =>
      migrateFile(client, ino, {}, { ...control, onProgress }),
    );
    if (migrated) migratedFiles++;
  }
  return migratedFiles;
}
