import { createHash } from 'node:crypto';
import { belongsInBackup, FORMAT_KEY, PREFIX, VIEW_KEY } from '../../../mds/keys.js';
import type { Entry, Store } from '../../../mds/store/contract.js';

const GARBAGE = PREFIX.garbage('').slice(0, -1);

/** The view, the disks' counters and the lists of garbage change by themselves, and any state of them fits a namespace that stands still. */
function counts(key: string): boolean {
  return (
    belongsInBackup(key) &&
    key !== VIEW_KEY &&
    key !== FORMAT_KEY &&
    !key.startsWith(PREFIX.disk) &&
    !key.startsWith(GARBAGE)
  );
}

export async function* entriesOf(store: Store): AsyncGenerator<Entry> {
  for await (const page of store.snapshot()) yield* page;
}

/** Equal for equal namespaces. A change that is undone still shows, since it raises the versions of its inodes. */
export async function fingerprint(entries: AsyncIterable<Entry>): Promise<string> {
  const hash = createHash('sha256');
  for await (const { key, value } of entries) if (counts(key)) hash.update(`${key}\0${value.length}\0`).update(value);
  return hash.digest('hex');
}
