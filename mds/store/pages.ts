import type { Entry, Store } from './contract.js';

/** The smallest key after `key`. */
export function successor(key: string): string {
  return `${key}\x01`;
}

/** All entries with from ≤ key < to, `limit` at a time. No page is empty. */
export async function* pages(
  store: Pick<Store, 'scan'>,
  from: string,
  to: string,
  limit: number,
): AsyncGenerator<Entry[]> {
  for (;;) {
    const page = await store.scan(from, to, limit);
    const last = page.at(-1);
    if (last) yield page;
    if (!last || page.length < limit) return;
    from = successor(last.key);
  }
}
