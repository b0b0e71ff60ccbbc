// Finds orphans, which are objects on a data server that no file refers to.
import { sleep } from '../../../base/timing.js';
import type { Client } from '../../../client-fuse/core/client.js';
import { describeInode, objectsOn, type ListedObject } from '../../../client-fuse/core/scan.js';
import type { FileState, ObjectPlace } from '../../../wire/model/inode.js';
import { formatSize } from '../../cli/units.js';
import type { Problem } from './problem.js';

/** The objects of deleted files, or at least some of them, are removed within this time. */
const DELETION_DELAY_MS = 3000;
const OBJECTS_PER_CALL = 256;
const INODES_PER_CALL = 100_000;

/**
 * Every object that a file refers to: its current ones, those of a migration's target, and those of earlier
 * generations.
 */
export function objectsOf({ layout, move, retired }: FileState): ObjectPlace[] {
  return [...layout.objects, ...(move?.layout.objects ?? []), ...retired];
}

/**
 * Returns those of `objects` that no file refers to now. The optional `referenced` has an entry `SERVER/INO.ID` for
 * objects that are already known to be in use, which saves a call for each.
 */
export async function filterUnreferenced(
  client: Client,
  server: string,
  objects: Iterable<ListedObject> | AsyncIterable<ListedObject>,
  referenced?: ReadonlySet<string>,
): Promise<ListedObject[]> {
  const unreferenced: ListedObject[] = [];
  for await (const object of objects) {
    if (referenced?.has(`${server}/${object.file}`)) continue;
    const file = (await describeInode(client, object.ino))?.file;
    const inUse = file && objectsOf(file).some((place) => place.id === object.object && place.server === server);
    if (!inUse) unreferenced.push(object);
  }
  return unreferenced;
}

/**
 * Leaves out the objects that are queued for deletion. A busy server may be far behind with that queue, and a deleted
 * file must not be brought back as a lost one.
 */
async function withoutDeleted(client: Client, server: string, objects: ListedObject[]): Promise<ListedObject[]> {
  const deleted = new Set<number>();
  for (let start = 0; start < objects.length; start += INODES_PER_CALL) {
    const inos = objects.slice(start, start + INODES_PER_CALL).map(({ ino }) => ino);
    for (const ino of await client.session.link.callDelegate('awaitingDeletion', { server, inos })) deleted.add(ino);
  }
  return objects.filter(({ ino }) => !deleted.has(ino));
}

/** Finds the orphans on one server. See `filterUnreferenced` for `referenced`. */
export async function findOrphans(
  client: Client,
  server: string,
  referenced: ReadonlySet<string>,
): Promise<ListedObject[]> {
  const scan = async (): Promise<ListedObject[]> =>
    withoutDeleted(client, server, await filterUnreferenced(client, server, objectsOn(client, server), referenced));
  let orphans = await scan();
  // An object that is about to be deleted looks like an orphan, so scan again until the list stops shrinking.
  let previousCount = Infinity;
  while (orphans.length > 0 && orphans.length < previousCount) {
    previousCount = orphans.length;
    await sleep(DELETION_DELAY_MS);
    const earlier = new Set(orphans.map(({ file }) => file));
    orphans = (await scan()).filter(({ file }) => earlier.has(file));
  }
  return orphans;
}

export async function quarantineOrphans(
  client: Client,
  server: string,
  orphans: readonly ListedObject[],
): Promise<void> {
  for (let start = 0; start < orphans.length; start += OBJECTS_PER_CALL) {
    const names = orphans.slice(start, start + OBJECTS_PER_CALL).map(({ ino, object }) => ({ ino, object }));
    await client.servers.call(server, 'quarantine', names);
  }
}

export function describeOrphans(
  server: string,
  orphans: readonly ListedObject[],
  { quarantined }: { quarantined: boolean },
): Problem[] {
  const outcome = quarantined ? ', and is in quarantine for a week' : '';
  return orphans.map(({ file, allocatedBytes }) => ({
    kind: 'orphan-object',
    path: null,
    detail: `${server}: object ${file} (${formatSize(allocatedBytes)}) belongs to no file${outcome}`,
    repaired: quarantined,
  }));
}
