import { forEachConcurrently } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import { describeInode, entriesIn } from '../../client-fuse/core/scan.js';
import { fromByteString } from '../../wire/model/basics.js';
import { isDirectory, ROOT_INO } from '../../wire/model/inode.js';

const CALLS_AT_ONCE = 32;

async function search(client: Client, directory: number, path: string, found: Map<number, string[]>): Promise<void> {
  for await (const { name, ino, type } of entriesIn(client, directory)) {
    const below = `${path}/${fromByteString(name)}`;
    if (isDirectory({ mode: type })) await search(client, ino, below, found);
    else found.get(ino)?.push(below);
  }
}

/**
 * Every path of each file, sorted. An inode knows only the name that it got last, so the tree is searched if a file has
 * several, or has lost that one. Files that have been deleted are left out.
 */
export async function findPaths(client: Client, inos: Iterable<number>): Promise<Map<number, string[]>> {
  const paths = new Map<number, string[]>();
  const sought = new Map<number, string[]>();
  await forEachConcurrently(inos, CALLS_AT_ONCE, async (ino) => {
    const inode = await describeInode(client, ino);
    if (!inode || inode.attr.nlink === 0) return;
    const stillNamed =
      (await describeInode(client, inode.parent)) &&
      (await client.session.call('lookup', { ino: inode.parent, name: inode.name }))?.ino === ino;
    if (inode.attr.nlink === 1 && stillNamed) paths.set(ino, [await client.session.pathOf(ino)]);
    else sought.set(ino, []);
  });
  if (sought.size > 0) await search(client, ROOT_INO, '', sought);
  for (const [ino, found] of sought) paths.set(ino, found.length > 0 ? found.sort() : [`(inode ${ino})`]);
  return paths;
}

export async function findSortedPaths(client: Client, inos: Iterable<number>): Promise<string[]> {
  return [...(await findPaths(client, inos)).values()].flat().sort();
}
