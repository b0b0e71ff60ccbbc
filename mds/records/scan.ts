import { endOf, hex } from '../keys.js';
import { MAX_COMMIT_WRITES, type Entry, type Store } from '../store/contract.js';

const PAGE = 500;

/** The smallest key after `key`. */
export function successor(key: string): string {
  return `${key}\x01`;
}

export async function* pagesUnder(store: Store, prefix: string, limit = PAGE): AsyncGenerator<Entry[]> {
  for (let from = prefix; ;) {
    const page = await store.scan(from, endOf(prefix), limit);
    const last = page.at(-1);
    if (last) yield page;
    if (!last || page.length < limit) return;
    from = successor(last.key);
  }
}

export async function allUnder(store: Store, prefix: string): Promise<Entry[]> {
  const entries: Entry[] = [];
  for await (const page of pagesUnder(store, prefix)) entries.push(...page);
  return entries;
}

/** For keys that end with a number. */
export async function numbersUnder(store: Store, prefix: string, after: number, limit: number): Promise<number[]> {
  const page = await store.scan(successor(prefix + hex(after)), endOf(prefix), limit);
  return page.map(({ key }) => parseInt(key.slice(prefix.length), 16));
}

export async function deleteKeys(store: Store, keys: readonly string[]): Promise<void> {
  for (let at = 0; at < keys.length; at += MAX_COMMIT_WRITES) {
    const writes = keys.slice(at, at + MAX_COMMIT_WRITES).map((key) => ({ key, value: undefined }));
    await store.commit([], writes);
  }
}
