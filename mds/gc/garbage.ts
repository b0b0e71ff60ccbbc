// Deletion lists: objects that a data server is to delete. The server gets its lists in the replies to its reports.
import { randomUUID } from 'node:crypto';
import { z } from 'zod';
import { groupBy } from '../../policy/numbers.js';
import { objectName, type ObjectName } from '../../wire/calls/cluster.js';
import type { ObjectPlace } from '../../wire/model/inode.js';
import { decode, encode, endOf, PREFIX } from '../keys.js';
import type { Store } from '../store/contract.js';
import { isUnwritable } from '../store/errors.js';
import { deleteKeys, pagesWithPrefix } from '../transactions/scan.js';

const OBJECTS_PER_LIST = 1000;
const LISTS_PER_REPORT = 4;

const deletionList = z.array(objectName);

/** A list stays in the store until its data server has deleted the objects, however long that server is down. */
export async function queueForDeletion(
  store: Store,
  files: readonly { ino: number; objects: ObjectPlace[] }[],
): Promise<void> {
  const all = files.flatMap(({ ino, objects }) => objects.map(({ id, server }) => ({ ino, id, server })));
  for (const [server, own] of groupBy(all, (object) => object.server)) {
    const objects: ObjectName[] = own.map(({ ino, id }) => ({ ino, object: id }));
    while (objects.length > 0) {
      const value = encode(objects.splice(0, OBJECTS_PER_LIST));
      await store.commit([], [{ key: PREFIX.garbage(server) + randomUUID(), value }]);
    }
  }
}

/** Removes the lists that a data server reports as `deleted`, and returns its next ones. */
export async function nextDeletionLists(
  store: Store,
  server: string,
  deleted: readonly string[],
): Promise<{ name: string; objects: ObjectName[] }[]> {
  const prefix = PREFIX.garbage(server);
  try {
    await deleteKeys(
      store,
      deleted.map((name) => prefix + name),
    );
  } catch (error) {
    // The lists stay in the store, and are sent again once it takes writes.
    if (!isUnwritable(error)) throw error;
    return [];
  }
  const lists = await store.scan(prefix, endOf(prefix), LISTS_PER_REPORT);
  // Make the deletions of the files durable first, or a power loss could bring a file back without its data.
  if (lists.length > 0) await store.sync();
  return lists.map(({ key, value }) => ({ name: key.slice(prefix.length), objects: decode(deletionList, value) }));
}

/** Returns those of the inodes that have objects on the server's lists. */
export async function awaitingDeletion(store: Store, server: string, inos: readonly number[]): Promise<number[]> {
  const asked = new Set(inos);
  const found = new Set<number>();
  for await (const page of pagesWithPrefix(store, PREFIX.garbage(server))) {
    for (const { ino } of page.flatMap(({ value }) => decode(deletionList, value))) if (asked.has(ino)) found.add(ino);
  }
  return [...found];
}
