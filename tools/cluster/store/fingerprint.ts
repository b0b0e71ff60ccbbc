import { createHash } from 'node:crypto';
import { belongsInBackup, FORMAT_KEY, PREFIX, VIEW_KEY } from '../../../mds/keys.js';
import type { Entry, Store } from '../../../mds/store/contract.js';

/** The prefix that the garbage lists of all data servers share. */
const GARBAGE_PREFIX = PREFIX.garbage('').slice(0, -1);

/**
 * The view, the disks' counters and the garbage lists change even while the namespace does not, and any state of them
 * is valid for that namespace. The fingerprint therefore leaves them out.
 */
function isNamespaceKey(key: string): boolean {
  return (
    belongsInBackup(key) &&
    key !== VIEW_KEY &&
    key !== FORMAT_KEY &&
    !key.startsWith(PREFIX.disk) &&
    !key.startsWith(GARBAGE_PREFIX)
  );
}

export async function* entriesOf(store: Store): AsyncGenerator<Entry> {
  for await (const page of store.snapshot()) yield* page;
}

/**
 * Returns a hash that is equal for equal namespaces. A change that has been undone still alters it, because every
 * change raises the versions of its inodes.
 */
export async function fingerprint(entries: AsyncIterable<Entry>): Promise<string> {
  const hash = createHash('sha256');
  for await (const { key, value } of entries)
    if (isNamespaceKey(key)) hash.update(`${key}\0${value.length}\0`).update(value);
  return hash.digest('hex');
}
