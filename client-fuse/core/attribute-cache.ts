import { LRUCache } from 'lru-cache';
import type { Attr } from '../../wire/model/inode.js';

const CACHED_INODES = 20_000;

export interface CachedAttr {
  attr: Attr;
  /** When the request that brought it was sent, on the clock of `performance.now()`. */
  askedAtMs: number;
}

/** The newest attributes that any reply has shown. Replies may overtake each other, so versions decide. */
export class AttributeCache {
  private readonly entries = new LRUCache<number, CachedAttr>({ max: CACHED_INODES });

  constructor(readonly maxAgeMs: number) {}

  update(attr: Attr, askedAtMs: number): CachedAttr {
    const old = this.entries.get(attr.ino);
    // A power cut can turn a version back, so a later question wins even with a lower one.
    if (old && old.attr.version > attr.version && performance.now() - old.askedAtMs < Math.max(1000, this.maxAgeMs))
      return old;
    const cached = { attr, askedAtMs };
    this.entries.set(attr.ino, cached);
    return cached;
  }

  /** However old. */
  get(ino: number): CachedAttr | undefined {
    return this.entries.get(ino);
  }

  /** For how much longer it may be used. */
  remainingMs({ askedAtMs }: { askedAtMs: number }): number {
    return Math.max(0, askedAtMs + this.maxAgeMs - performance.now());
  }
}
