import { LRUCache } from 'lru-cache';
import { decode, NO_HOME, type Key } from '../keys.js';
import type { Store } from '../store/contract.js';
import { Wait, type Change } from './transaction.js';

const CACHED_RECORDS = 45_000;
const CACHED_BYTES = 48 << 20;

/** Caches the committed records of this server's file sets. It also remembers that a key is absent. */
export class RecordCache {
  private readonly records = new LRUCache<string, { record: unknown }>({ max: CACHED_RECORDS, maxSize: CACHED_BYTES });
  /**
   * The reads from the store that are in flight. A change to the key removes its read, whose result is then dropped.
   */
  private readonly loading = new Map<string, Promise<void>>();

  constructor(private readonly store: Store) {}

  /** Throws `Wait` while the record is being read from the store. */
  read<T>(key: Key<T>): T | undefined {
    const cached = this.records.get(key.id);
    if (cached) return cached.record as T | undefined;
    const running = this.loading.get(key.id);
    if (running) throw new Wait(running);
    const stored = this.store.get(key.id);
    if (!(stored instanceof Promise)) return this.decodeAndCache(key, stored);
    const isCurrent = (): boolean => this.loading.get(key.id) === load;
    const load: Promise<void> = stored
      .then((value) => {
        if (!isCurrent()) return;
        this.loading.delete(key.id);
        this.decodeAndCache(key, value);
      })
      .finally(() => {
        if (isCurrent()) this.loading.delete(key.id);
      });
    this.loading.set(key.id, load);
    throw new Wait(load);
  }

  /** Updates the cache with a change that has been committed. */
  apply({ key, record, value, home }: Change): void {
    if (home === NO_HOME) return;
    this.loading.delete(key);
    this.records.set(key, { record }, { size: key.length + (value?.length ?? 0) });
  }

  invalidate(key: string): void {
    this.loading.delete(key);
    this.records.delete(key);
  }

  clear(): void {
    this.loading.clear();
    this.records.clear();
  }

  private decodeAndCache<T>(key: Key<T>, stored: Buffer | undefined): T | undefined {
    const record = stored && decode(key.schema, stored);
    this.records.set(key.id, { record }, { size: key.id.length + (stored?.length ?? 0) });
    return record;
  }
}
