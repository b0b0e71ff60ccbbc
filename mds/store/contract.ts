import type { Awaitable } from '../../wire/calls/table.js';

/**
 * The shared disk of the metadata servers: an ordered key-value store with fenced, atomic commits.
 *
 * Keys are strings of code points 1 to 255, in code point order. Every read sees every commit that has been
 * acknowledged to any process.
 */
export interface Store {
  /** Whether servers on different hosts can share this store. */
  readonly networked: boolean;
  /** An embedded engine answers reads without a promise, which spares a turn of the event loop. */
  get(key: string): Awaitable<Buffer | undefined>;
  /** The first `limit` entries with from ≤ key < to. */
  scan(from: string, to: string, limit: number): Awaitable<Entry[]>;
  /**
   * Applies all `writes` if all `guards` hold, else none, and says which. A key appears once in `writes`.
   * An acknowledged commit survives the kill of any process. After a rejection with ENOSPC or EROFS nothing has been
   * applied; any other leaves the outcome unknown.
   */
  commit(guards: readonly Guard[], writes: readonly Write[]): Promise<boolean>;
  /** Resolves once every commit acknowledged so far, to any process, would survive a power cut. */
  sync(): Promise<void>;
  /** All entries in order, a page at a time, as they were at one instant. Commits go on meanwhile. */
  snapshot(): AsyncGenerator<Entry[]>;
  /**
   * Why the store should take no new files now, as "cause; remedy". It still has room for heartbeats and deletions.
   * It gives a promise only when it is near its limit, and must measure first.
   */
  shortage(): Awaitable<string | undefined>;
  /** A server calls this with each heartbeat. Fails with ESTALE if the store has been removed or replaced under it. */
  maintain(): Promise<void>;
  /** Reads all of the engine's own structure, and says what is damaged. A database server does that for itself. */
  verify(): Promise<string | undefined>;
  close(): Promise<void>;
}

export interface Entry {
  key: string;
  value: Buffer;
}

/** Holds if `key` has exactly `value`; undefined means that the key is absent. Values are never empty. */
export interface Guard {
  key: string;
  value: Buffer | undefined;
}

/** An undefined `value` deletes the key. */
export interface Write {
  key: string;
  value: Buffer | undefined;
}

export const SNAPSHOT_PAGE_ENTRIES = 1000;

/** Every engine enforces these, so that what runs on one runs on etcd with its default limits too. */
export const MAX_COMMIT_WRITES = 120;
export const MAX_COMMIT_GUARDS = 120;
export const MAX_COMMIT_BYTES = 1 << 20;
