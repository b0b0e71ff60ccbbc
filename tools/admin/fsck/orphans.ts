import { sleep } from '../../../base/timing.js';
import type { Client } from '../../../client-fuse/core/client.js';
import { describeInode, objectsOn, type ListedObject } from '../../../client-fuse/core/scan.js';
import type { FileState, ObjectPlace } from '../../../wire/model/inode.js';
import { formatSize } from '../../cli/units.js';
import type { Problem } from './problem.js';

/** A deleted file's objects go within this time, or at least some of them do. */
const COLLECTED_MS = 3000;
const OBJECTS_PER_CALL = 256;
const INODES_PER_CALL = 100_000;

export function objectsOf({ layout, move, retired }: FileState): ObjectPlace[] {
  return [...layout.objects, ...(move?.layout.objects ?? []), ...retired];
}

/** Those of `objects` that no file has now. */
export async function unclaimed(
  client: Client,
  server: string,
  objects: Iterable<ListedObject> | AsyncIterable<ListedObject>,
  claimed?: ReadonlySet<string>,
): Promise<ListedObject[]> {
  const found: ListedObject[] = [];
  for await (const object of objects) {
    if (claimed?.has(`${server}/${object.file}`)) continue;
    const file = (await describeInode(client, object.ino))?.file;
    if (!file || !objectsOf(file).some(({ id, server: home }) => id === object.object && home === server))
      found.push(object);
  }
  return found;
}

/** A busy server may be far behind with its deletions, and what is on its lists must not be brought back as a lost file. */
async function withoutDeleted(client: Client, server: string, objects: ListedObject[]): Promise<ListedObject[]> {
  const deleted = new Set<number>();
  for (let at = 0; at < objects.length; at += INODES_PER_CALL) {
    const inos = objects.slice(at, at + INODES_PER_CALL).map(({ ino }) => ino);
    for (const ino of await client.session.link.callDelegate('awaitingDeletion', { server, inos })) deleted.add(ino);
  }
  return objects.filter(({ ino }) => !deleted.has(ino));
}

/** Finds the objects that belong to no file. `claimed` has `SERVER/INO.ID` for those that are known to. */
export async function findOrphans(
  client: Client,
  server: string,
  claimed: ReadonlySet<string>,
): Promise<ListedObject[]> {
  const look = async (): Promise<ListedObject[]> =>
    withoutDeleted(client, server, await unclaimed(client, server, objectsOn(client, server), claimed));
  let orphans = await look();
  for (let before = Infinity; orphans.length > 0 && orphans.length < before;) {
    before = orphans.length;
    await sleep(COLLECTED_MS);
    const earlier = new Set(orphans.map(({ file }) => file));
    orphans = (await look()).filter(({ file }) => earlier.has(file));
  }
  return orphans;
}

/** With `repair`, they go into the server's quarantine. */
export async function reportOrphans(
  client: Client,
  server: string,
  orphans: readonly ListedObject[],
  repair: boolean,
): Promise<Problem[]> {
  for (let at = 0; repair && at < orphans.length; at += OBJECTS_PER_CALL) {
    const names = orphans.slice(at, at + OBJECTS_PER_CALL).map(({ ino, object }) => ({ ino, object }));
    await client.servers.call(server, 'quarantine', names);
  }
  return orphans.map(({ file, allocatedBytes }) => ({
    kind: 'orphan-object',
    path: null,
    detail: `${server}: object ${file} (${formatSize(allocatedBytes)}) belongs to no file${repair ? ', and is in quarantine for a week' : ''}`,
    repaired: repair,
  }));
}
