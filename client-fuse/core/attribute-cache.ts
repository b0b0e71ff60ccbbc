import { LRUCache } from 'lru-cache';
import type { Attr } from '../../wire/model/inode.js';

const CACHED_INODES = 30_000;
/** For at least this long, a lower version than the cached one is taken for a reply that was overtaken. */
const REORDERING_MS = 1000;

export interface CachedAttr {
  attr: Attr;
  /** When the request for these attributes was sent, on the clock of `performance.now()`. */
  requestedAtMs: number;
}

/**
 * Keeps the newest attributes of each inode. Replies can arrive out of order, so the version decides which is newest.
 */
export class AttributeCache {
  private readonly entries = new LRUCache<number, CachedAttr>({ max: CACHED_INODES });

  constructor(readonly maxAgeMs: number) {}

  update(attr: Attr, requestedAtMs: number): CachedAttr {
    const old = this.entries.get(attr.ino);
    // A power loss can roll a version back, so a lower version does replace an entry that is old enough.
    const isOvertaken =
      old !== undefined &&
      old.attr.version > attr.version &&
      performance.now() - old.requestedAtMs < Math.max(REORDERING_MS, this.maxAgeMs);
    if (isOvertaken) return old;
    const cached = { attr, requestedAtMs };
    this.entries.set(attr.ino, cached);
    return cached;
  }

  /** Returns the entry even if it has expired. */
  get(ino: number): CachedAttr | undefined {
    return this.entries.get(ino);
  }

  /** Returns the time until an entry expires, or 0 if it has expired. */
  remainingMs({ requestedAtMs }: { requestedAtMs: number }): number {
    return Math.max(0, requestedAtMs + this.maxAgeMs - performance.now());
  }
}
