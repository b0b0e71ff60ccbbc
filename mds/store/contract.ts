// The store holds all of the cluster's metadata, and all metadata servers share it. This file is the contract that each
// engine implements: sqlite/ for one machine, and etcd/ and postgres/ for several.
//
// open.ts opens a store by its URL, and dump.ts copies one to and from a file. The engines know nothing about what the
// keys mean; mds/keys.ts lists that.
import type { Awaitable } from '../../base/timing.js';

/**
 * An ordered key-value store with atomic, conditional commits.
 *
 * Keys are strings of code points 1 to 255, in code point order. Every read sees every commit that has been
 * acknowledged to any process.
 */
export interface Store {
  /** Whether servers on different hosts can share this store. */
  readonly networked: boolean;
  /** An embedded engine answers reads without a promise, which saves a turn of the event loop. */
  get(key: string): Awaitable<Buffer | undefined>;
  /** The first `limit` entries with from ≤ key < to. */
  scan(from: string, to: string, limit: number): Awaitable<Entry[]>;
  /**
   * Applies all `writes` if all `guards` hold, and otherwise none. Returns whether it applied them. A key may appear
   * only once in `writes`. An acknowledged commit survives the kill of any process. After a rejection with ENOSPC or
   * EROFS nothing has been applied; after any other rejection the outcome is unknown.
   */
  commit(guards: readonly Guard[], writes: readonly Write[]): Promise<boolean>;
  /** Resolves once every commit acknowledged so far, to any process, would survive a power loss. */
  sync(): Promise<void>;
  /** All entries in order, a page at a time, as they were at one instant. Commits go on meanwhile. */
  snapshot(): AsyncGenerator<Entry[]>;
  /**
   * If the store is too full for new files, returns why, as "cause; remedy". It then still has space for heartbeats and
   * deletions. The result is a promise only when the store is near its limit and must measure first.
   */
  shortage(): Awaitable<string | undefined>;
  /** Whether the store can take the data of small files, without that endangering the room for metadata. */
  hasRoomForData(): boolean;
  /** A server calls this with each heartbeat. Fails with ESTALE if the store has been removed or replaced under it. */
  maintain(): Promise<void>;
  /**
   * Checks the engine's own structures, and describes any damage. etcd and PostgreSQL check themselves, so they skip
   * it.
   */
  verify(): Promise<string | undefined>;
  close(): Promise<void>;
}

export interface Entry {
  key: string;
  value: Buffer;
}

/** A condition of a commit: `key` has exactly `value`, or is absent if `value` is undefined. Values are never empty. */
export interface Guard {
  key: string;
  value: Buffer | undefined;
}

/** An undefined `value` deletes the key. */
export interface Write {
  key: string;
  value: Buffer | undefined;
}

/** A page is read in one go, and each of its entries may hold a small file's data. */
export const SNAPSHOT_PAGE_ENTRIES = 200;
/** A store of this size takes no more file data, because every backup copies all of it. */
export const MAX_BYTES_WITH_DATA = 1 << 30;

/** These limits fit etcd's defaults. Every engine enforces them, so that code which works on one works on all. */
export const MAX_COMMIT_WRITES = 120;
export const MAX_COMMIT_GUARDS = 120;
export const MAX_COMMIT_BYTES = 1 << 20;
