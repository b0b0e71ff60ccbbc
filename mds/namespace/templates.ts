import { LRUCache } from 'lru-cache';
import { ROOT_INO, type Template } from '../../wire/model/inode.js';
import { decode, keys } from '../keys.js';
import type { Store } from '../store/contract.js';
import { Wait, type Transaction } from '../transactions/transaction.js';

/** A directory that another server has renamed keeps its old inherited template for at most this long. */
const CACHE_MS = 1000;

export interface Inherited extends Template {
  /** The directory whose template gives the regions. */
  from: number | null;
}

const NO_TEMPLATE: Inherited = { regions: null, copies: null, auto: false, reason: '', from: null };

interface Ancestor {
  parent: number;
  template: Template | null;
}

/**
 * Finds the layout template that a directory inherits from its ancestors. Other servers may own those, so they are read
 * directly from the store, outside the transaction, and cached briefly.
 */
export class Templates {
  private readonly resolved = new LRUCache<number, Inherited>({ max: 10_000 });
  private ancestors = new Map<number, Ancestor>();
  private expiresAtMs = 0;

  constructor(private readonly store: Store) {}

  invalidate(): void {
    this.resolved.clear();
    this.ancestors = new Map();
    this.expiresAtMs = performance.now() + CACHE_MS;
  }

  /** May throw `Wait`. With `tx`, the directory and its ancestors may be ones that the transaction has just made. */
  inherited(directory: number, tx?: Transaction): Inherited {
    if (performance.now() > this.expiresAtMs) this.invalidate();
    const path = new Map<number, Template | null>();
    let result = this.resolved.get(directory);
    // Walk up to a directory that is already resolved, or to the root, which is its own parent. Ancestors that were
    // read at different times may form a loop, and that ends the walk in the same way.
    for (let ino = directory; !result;) {
      const changed = tx?.changes.get(keys.inode(ino).id)?.record as Ancestor | undefined;
      const { parent, template } = changed ?? this.readAncestor(ino);
      path.set(ino, template);
      result = path.has(parent) ? NO_TEMPLATE : this.resolved.get(parent);
      ino = parent;
    }
    // Walk back down, and let each template override what is above it.
    for (const [ino, template] of [...path].reverse()) {
      if (template) {
        const copies: Inherited['copies'] = template.copies ?? result.copies;
        result = template.regions || template.auto ? { ...template, copies, from: ino } : { ...result, copies };
      }
      this.resolved.set(ino, result);
    }
    return result;
  }

  /** Returns the directory that learns its layout from the requests to files in `directory`, if there is one. */
  learnerFor(directory: number, tx?: Transaction): number | null {
    const { auto, from } = this.inherited(directory, tx);
    return auto ? from : null;
  }

  private readAncestor(ino: number): Ancestor {
    // A read that finishes after `invalidate` fills the old map, and so cannot bring back an outdated template.
    const { ancestors } = this;
    const key = keys.inode(ino);
    const decodeAndCache = (stored: Buffer | undefined): Ancestor => {
      const { parent, template } = stored ? decode(key.schema, stored) : { parent: ROOT_INO, template: null };
      ancestors.set(ino, { parent, template });
      return { parent, template };
    };
    const known = ancestors.get(ino);
    if (known) return known;
    const stored = this.store.get(key.id);
    if (stored instanceof Promise) throw new Wait(stored.then(decodeAndCache));
    return decodeAndCache(stored);
  }
}
