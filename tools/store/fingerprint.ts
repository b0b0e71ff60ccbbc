import { createHash } from 'node:crypto';
import { isLasting, PREFIX, VIEW_KEY } from '../../mds/keys.js';
import type { Entry, Store } from '../../mds/store/contract.js';
import { AFTER_ALL_KEYS } from '../../mds/store/limits.js';
import { pages } from '../../mds/store/pages.js';

const PAGE = 1000;
const GARBAGE = PREFIX.garbage('').slice(0, -1);

/** The view and the lists of garbage change by themselves, and any state of them fits a namespace that stands still. */
function counts(key: string): boolean {
  return isLasting(key) && key !== VIEW_KEY && !key.startsWith(GARBAGE);
}

export async function* entriesOf(store: Store): AsyncGenerator<Entry> {
  for await (const page of pages(store, '', AFTER_ALL_KEYS, PAGE)) yield* page;
}

/** Equal for equal namespaces. A change that is undone still shows, since it raises the versions of its inodes. */
export async function fingerprint(entries: AsyncIterable<Entry>): Promise<string> {
  const hash = createHash('sha256');
  for await (const { key, value } of entries) if (counts(key)) hash.update(`${key}\0${value.length}\0`).update(value);
  return hash.digest('hex');
}
