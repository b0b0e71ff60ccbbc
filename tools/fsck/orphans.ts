import type { Client } from '../../client-fuse/core/client.js';
import { sleep } from '../../wire/base/timing.js';
import { codeOf } from '../../wire/errno.js';
import type { FileState, ObjectPlace } from '../../wire/model/inode.js';
import { formatSize } from '../cli/units.js';
import { describe, objectsOn, type ListedObject } from '../cluster/walk.js';
import type { Problem } from './problem.js';

/** A deleted file's objects go within this time, or at least some of them do. */
const COLLECTED_MS = 3000;

export function objectsOf({ layout, move, retired }: FileState): ObjectPlace[] {
  return [...layout.objects, ...(move?.layout.objects ?? []), ...retired];
}

async function unclaimed(client: Client, server: string, claimed: ReadonlySet<string>): Promise<ListedObject[]> {
  const found: ListedObject[] = [];
  for await (const object of objectsOn(client, server)) {
    if (claimed.has(`${server}/${object.file}`)) continue;
    const file = (await describe(client, object.ino))?.file;
    if (!file || !objectsOf(file).some(({ id, server: home }) => id === object.object && home === server))
      found.push(object);
  }
  return found;
}

/** Finds the objects that belong to no file. `claimed` has `SERVER/INO.ID` for those that are known to. */
export async function checkOrphans(
  client: Client,
  server: string,
  claimed: ReadonlySet<string>,
  repair: boolean,
): Promise<Problem[]> {
  try {
    let orphans = await unclaimed(client, server, claimed);
    for (let before = Infinity; orphans.length > 0 && orphans.length < before;) {
      before = orphans.length;
      await sleep(COLLECTED_MS);
      const earlier = new Set(orphans.map(({ file }) => file));
      orphans = (await unclaimed(client, server, claimed)).filter(({ file }) => earlier.has(file));
    }
    for (const { ino, object } of repair ? orphans : []) await client.servers.call(server, 'drop', [{ ino, object }]);
    return orphans.map(({ file, allocatedBytes }) => ({
      kind: 'orphan-object',
      path: null,
      detail: `${server}: object ${file} (${formatSize(allocatedBytes)}) belongs to no file`,
      repaired: repair,
    }));
  } catch (error) {
    if (codeOf(error) !== 'ERETRY') throw error;
    return [{ kind: 'unchecked', path: null, detail: `data server ${server} does not answer`, repaired: false }];
  }
}
