import { forEachConcurrently } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import { describeInode, entriesIn } from '../../client-fuse/core/scan.js';
import { fromByteString } from '../../wire/model/basics.js';
import { isDirectory, ROOT_INO } from '../../wire/model/inode.js';

const CONCURRENT_CALLS = 32;

/** Walks the tree below `directory`, and adds every path that leads to one of the inodes in `found` to its list. */
async function collectPaths(
  client: Client,
  directory: number,
  path: string,
  found: Map<number, string[]>,
): Promise<void> {
  for await (const { name, ino, type } of entriesIn(client, directory)) {
    const childPath = `${path}/${fromByteString(name)}`;
    if (isDirectory({ mode: type })) await collectPaths(client, ino, childPath, found);
    else found.get(ino)?.push(childPath);
  }
}

/**
 * Returns the sorted paths of each file, and leaves out files that have been deleted. An inode records only its most
 * recent name, so the whole tree is searched if a file has several hard links, or if that name has been removed.
 */
export async function findPaths(client: Client, inos: Iterable<number>): Promise<Map<number, string[]>> {
  const paths = new Map<number, string[]>();
  const toSearch = new Map<number, string[]>();
  await forEachConcurrently(inos, CONCURRENT_CALLS, async (ino) => {
    const inode = await describeInode(client, ino);
    if (!inode || inode.attr.nlink === 0) return;
    const stillNamed =
      (await describeInode(client, inode.parent)) &&
      (await client.session.call('lookup', { ino: inode.parent, name: inode.name })).entry?.ino === ino;
    if (inode.attr.nlink === 1 && stillNamed) paths.set(ino, [await client.session.pathOf(ino)]);
    else toSearch.set(ino, []);
  });
  if (toSearch.size > 0) await collectPaths(client, ROOT_INO, '', toSearch);
  for (const [ino, found] of toSearch) paths.set(ino, found.length > 0 ? found.sort() : [`(inode ${ino})`]);
  return paths;
}

export async function findSortedPaths(client: Client, inos: Iterable<number>): Promise<string[]> {
  return [...(await findPaths(client, inos)).values()].flat().sort();
}
