import { codeOf, messageOf } from '../../../base/errno.js';
import { forEachConcurrently, RateLimiter, sleep } from '../../../base/timing.js';
import type { Client } from '../../../client-fuse/core/client.js';
import { scanInodes } from '../../../client-fuse/core/scan.js';
import { CopyLoad } from '../../../daemons/keeper/copy-load.js';
import { healFile } from '../../../daemons/keeper/heal-file.js';
import { copiesWanted, copySetsWithData } from '../../../policy/file-layout.js';
import type { Attr, FileState } from '../../../wire/model/inode.js';
import { migrateFile } from '../../admin/layout/apply.js';
import { migrateWithProgress } from '../../admin/layout/migrate.js';
import { findSortedPaths } from '../../admin/paths.js';
import { startProgress } from '../../cli/progress.js';

/** Moving files as data servers come and go. */

const PAUSE_MS = 250;
const FILES_AT_ONCE = 8;
/** For a deleted file to be freed, unless a program has it open. */
const DELETED_PATIENCE_MS = 30_000;

export interface MigrationControl {
  bytesPerSecond?: number | undefined;
  signal: AbortSignal;
}

export interface Evacuated {
  /** How many files it has moved itself. */
  moved: number;
  /** Why files have stayed, by inode number. The `damaged` ones cannot be read whole where they are. */
  stayed: Map<number, { reason: string; damaged: boolean }>;
}

async function filesWhere(client: Client, wanted: (file: FileState, attr: Attr) => boolean): Promise<Attr[]> {
  const found: Attr[] = [];
  for await (const { attr, file } of scanInodes(client, 'all')) if (file && wanted(file, attr)) found.push(attr);
  return found;
}

/**
 * Moves everything off a server that is draining or removed. A file that cannot be moved does not hold up the others.
 * With `salvage`, one with bad blocks moves too, and those go on giving errors.
 */
export async function evacuate(
  client: Client,
  id: string,
  { bytesPerSecond = 0, signal }: MigrationControl,
  salvage = false,
): Promise<Evacuated> {
  const { link } = client.session;
  const result: Evacuated = { moved: 0, stayed: new Map() };
  const pacer = new RateLimiter(() => bytesPerSecond);
  const options = { signal, salvage, load: new CopyLoad(link), pace: (bytes: number) => pacer.throttle(bytes, signal) };
  const giveUpMs = performance.now() + DELETED_PATIENCE_MS;
  const uses = ({ layout, move }: FileState, { ino, nlink }: Attr): boolean =>
    [...layout.objects, ...(move?.layout.objects ?? [])].some(({ server }) => server === id) &&
    !result.stayed.has(ino) &&
    (nlink > 0 || link.dataServer(id)?.duty !== 'removed');

  async function moveOff({ ino, nlink }: Attr): Promise<void> {
    if (nlink === 0 && performance.now() > giveUpMs)
      result.stayed.set(ino, { reason: 'it is deleted, but still open; close it', damaged: false });
    if (nlink === 0) return;
    try {
      const { changed, stuck } = await healFile(client, ino, options);
      const lacking = stuck.find(({ copy }) => copy.server === id)?.lacking;
      if (changed) result.moved++;
      if (lacking === 'space')
        result.stayed.set(ino, { reason: 'no other data server has room for its copy; add one', damaged: false });
      if (lacking === 'source')
        result.stayed.set(ino, { reason: 'a part of it has no copy that can be read', damaged: true });
    } catch (error) {
      if (signal.aborted)
        throw new Error(`moving the files off ${id} was interrupted; run the command again to resume`, {
          cause: error,
        });
      // If the keeper is at it, the next look shows whether it has finished.
      if (codeOf(error) === 'EBUSY' || codeOf(error) === 'ESTALE') return;
      result.stayed.set(ino, { reason: messageOf(error), damaged: codeOf(error) === 'EBADMSG' });
    }
  }

  // A file may have been made just as the server began to drain, so we look until we find none.
  for (let files; (files = await filesWhere(client, uses)).length > 0; await sleep(PAUSE_MS)) {
    signal.throwIfAborted();
    const progress = startProgress(`files off ${id}`, files.length);
    let done = 0;
    await forEachConcurrently(files, FILES_AT_ONCE, (attr) =>
      moveOff(attr).then(() => progress.update(++done)),
    ).finally(() => progress.stop());
  }
  return result;
}

/** The paths of the files that have data on the server; with `only`, of those that would be damaged without it. */
export async function pathsOnServer(client: Client, id: string, only = false): Promise<string[]> {
  const isThere = ({ server }: { server: string }): boolean => server === id;
  const { link } = client.session;
  const isUsable = ({ server, stale, fault }: FileState['layout']['objects'][number]): boolean =>
    !stale && fault !== 'lost' && link.dataServer(server)?.duty !== 'removed';
  const files = await filesWhere(client, ({ layout }, { size }) =>
    copySetsWithData(layout, size).some(
      (copies) => copies.some(isThere) && (!only || copies.filter(isUsable).every(isThere)),
    ),
  );
  return findSortedPaths(
    client,
    files.map(({ ino }) => ino),
  );
}

/** Spreads the large files that have the default layout over a new server too. Returns how many. */
export async function rebalance(client: Client, id: string, pace: MigrationControl): Promise<number> {
  const misses = ({ layout }: FileState): boolean =>
    layout.reason.startsWith('default') &&
    layout.objects.every(({ server }) => server !== id) &&
    layout.objects.filter(({ written }) => written).length > copiesWanted(layout);
  let moved = 0;
  for (const { ino, nlink } of await filesWhere(client, misses)) {
    if (
      nlink > 0 &&
      (await migrateWithProgress(client, ino, (onProgress) => migrateFile(client, ino, {}, { ...pace, onProgress })))
    )
      moved++;
  }
  return moved;
}
