// Reads and deletes ranges of keys directly in the store, without the cache or a transaction.
import { endOf, hex } from '../keys.js';
import { MAX_COMMIT_WRITES, type Entry, type Store } from '../store/contract.js';
import { pages, successor } from '../store/pages.js';

const PAGE_ENTRIES = 500;

export function pagesWithPrefix(store: Store, prefix: string): AsyncGenerator<Entry[]> {
  return pages(store, prefix, endOf(prefix), PAGE_ENTRIES);
}

/** Parses a key that consists of `prefix` and a hexadecimal number. */
export function numberInKey({ key }: Entry, prefix: string): number {
  return parseInt(key.slice(prefix.length), 16);
}

export async function scanPrefix(store: Store, prefix: string): Promise<Entry[]> {
  const entries: Entry[] = [];
  for await (const page of pagesWithPrefix(store, prefix)) entries.push(...page);
  return entries;
}

/** Returns up to `limit` numbers above `after`, from keys that consist of `prefix` and a hexadecimal number. */
export async function scanNumbers(store: Store, prefix: string, after: number, limit: number): Promise<number[]> {
  const page = await store.scan(successor(prefix + hex(after)), endOf(prefix), limit);
  return page.map((entry) => numberInKey(entry, prefix));
}

export async function deleteKeys(store: Store, keys: readonly string[]): Promise<void> {
  for (let start = 0; start < keys.length; start += MAX_COMMIT_WRITES) {
    const writes = keys.slice(start, start + MAX_COMMIT_WRITES).map((key) => ({ key, value: undefined }));
    await store.commit([], writes);
  }
}
