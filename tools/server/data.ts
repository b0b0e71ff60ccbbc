import type { Client } from '../../client-fuse/core/client.js';
import { isMirrored } from '../../policy/file-layout.js';
import { sleep } from '../../wire/base/timing.js';
import { codeOf } from '../../wire/errno.js';
import type { FileState } from '../../wire/model/inode.js';
import { inodes, type Described } from '../cluster/walk.js';
import { isLost, settle, soleCopiesOn } from '../keeper/repair.js';
import { migrateFile } from '../layout/apply.js';
import { withProgress } from '../layout/migrate.js';

/** Moving files as data servers come and go. */

const PAUSE_MS = 250;
/** For a deleted file to be freed, unless a program has it open. */
const DELETED_PATIENCE_MS = 30_000;

export interface Pace {
  bytesPerSecond?: number | undefined;
  signal: AbortSignal;
}

async function* filesWhere(client: Client, wanted: (file: FileState) => boolean): AsyncGenerator<Described['attr']> {
  for await (const { attr, file } of inodes(client, 'all')) if (file && wanted(file)) yield attr;
}

/** Moves everything off a server that is draining or removed. Returns how many files it has moved itself. */
export async function evacuate(client: Client, id: string, pace: Pace): Promise<number> {
  const uses = ({ layout, move }: FileState): boolean =>
    [...layout.objects, ...(move?.layout.objects ?? [])].some(({ server }) => server === id) && !isLost(client, layout);
  const giveUpMs = performance.now() + DELETED_PATIENCE_MS;
  let moved = 0;
  // A file may have been made just as the server began to drain, so we look until we find none.
  for (let found = true; found; await sleep(PAUSE_MS)) {
    found = false;
    pace.signal.throwIfAborted();
    for await (const { ino, nlink } of filesWhere(client, uses)) {
      if (nlink === 0 && client.session.link.dataServer(id)?.duty === 'removed') continue;
      found = true;
      if (nlink === 0 && performance.now() > giveUpMs)
        throw new Error(`${await client.session.pathOf(ino)} is deleted, but still open; close it, and run this again`);
      // If the keeper is at it, the next look shows whether it has finished.
      const move = (onProgress: (offset: number) => void): Promise<boolean> =>
        settle(client, ino, { ...pace, onProgress }).catch((error: Error) =>
          codeOf(error) === 'EBUSY' ? false : Promise.reject(error),
        );
      if (nlink > 0 && (await withProgress(client, ino, move))) moved++;
    }
  }
  return moved;
}

/** The files that would be damaged without the server. */
export async function dependingOn(client: Client, id: string): Promise<string[]> {
  const depends = ({ layout }: FileState): boolean =>
    soleCopiesOn(layout, (server) => server === id).some(({ written }) => written);
  const paths: string[] = [];
  for await (const { ino, nlink } of filesWhere(client, depends))
    if (nlink > 0) paths.push(await client.session.pathOf(ino));
  return paths;
}

/** Spreads the large files that have the default layout over a new server too. Returns how many. */
export async function rebalance(client: Client, id: string, pace: Pace): Promise<number> {
  const misses = ({ layout }: FileState): boolean =>
    layout.reason.startsWith('default') &&
    layout.objects.every(({ server }) => server !== id) &&
    layout.objects.filter(({ written }) => written).length > (isMirrored(layout) ? 2 : 1);
  let moved = 0;
  for await (const { ino, nlink } of filesWhere(client, misses)) {
    if (
      nlink > 0 &&
      (await withProgress(client, ino, (onProgress) => migrateFile(client, ino, {}, { ...pace, onProgress })))
    )
      moved++;
  }
  return moved;
}
