import { at } from '../../../policy/assert.js';
import { MAX_FETCHED_INODES, type InodeInfo } from '../../../wire/calls/metadata.js';
import type { Cancellable } from '../../../wire/cluster-link.js';
import type { ByteString } from '../../../wire/model/basics.js';
import type { Session } from '../session.js';
import type { MetadataCache, Page } from './metadata.js';

export const PAGE_ENTRIES = 512;
/** A larger directory is not listed ahead, because it would displace much of the cache. */
const MAX_LISTED_ENTRIES = 20_000;
/** A directory is listed after this many lookups, and one more for each `ENTRIES_PER_LOOKUP` entries that it has. */
const MIN_LOOKUPS = 3;
const ENTRIES_PER_LOOKUP = 256;
/** Siblings are fetched with a file's contents from this many misses on, each within `STREAK_MS` of the last. */
const MIN_STREAK = 3;
const STREAK_MS = 200;
const SIBLINGS_PER_MISS = 16;
const MAX_SIBLINGS_EXAMINED = 2048;

/** Fetches listings and inline contents into the cache, and more than was asked for when programs seem to want all. */
export class Prefetcher {
  private readonly listing = new Set<number>();
  /** The fetches that are under way, by the inode numbers that they may bring. They never reject. */
  private readonly fetches = new Map<number, Promise<unknown>>();
  private streak = { misses: 0, lastMs: -Infinity };

  constructor(
    private readonly session: Session,
    private readonly cache: MetadataCache,
  ) {}

  async fetchPage(ino: number, after: ByteString, withAttrs: boolean, caller?: Cancellable): Promise<Page> {
    const requestedAtMs = performance.now();
    const page = await this.session.call('list', { ino, after, limit: PAGE_ENTRIES, withAttrs }, caller);
    if (this.session.takesLeases)
      this.cache.recordPage(ino, after, page, page.entries.length < PAGE_ENTRIES, requestedAtMs);
    return page;
  }

  /** Counts a lookup that has gone to the server. Enough of them make it cheaper to list the directory's `entries`. */
  recordLookup(ino: number, entries: number, found: boolean): void {
    const demand = this.cache.directories.get(ino)?.demand;
    if (!demand || entries > MAX_LISTED_ENTRIES || this.listing.has(ino) || this.cache.namesValidMs(ino) === 0) return;
    demand.lookups++;
    if (found) demand.found++;
    // If a listing has not helped, the next one must wait twice as long.
    if (demand.lookups < (MIN_LOOKUPS + entries / ENTRIES_PER_LOOKUP) * 2 ** demand.prefetches) return;
    const withAttrs = 2 * demand.found > demand.lookups;
    Object.assign(demand, { lookups: 0, found: 0, prefetches: demand.prefetches + 1 });
    this.listing.add(ino);
    this.listAll(ino, withAttrs)
      .catch(() => {
        // The lookups go on one by one, and report any error that lasts.
      })
      .finally(() => this.listing.delete(ino));
  }

  /** Resolves when a fetch that may bring the file's contents has ended. Returns undefined if there is none. */
  fetchOf(ino: number): Promise<unknown> | undefined {
    return this.fetches.get(ino);
  }

  /** Fetches an inode. `forContents` says that a program is reading the file, and so may read its siblings too. */
  async fetch(ino: number, { forContents }: { forContents: boolean }, caller?: Cancellable): Promise<InodeInfo> {
    const requestedAtMs = performance.now();
    const others = forContents ? this.siblingsToFetch(ino) : [];
    const fetched = this.session.call('fetch', { ino, others }, caller).then((infos) => {
      for (const info of infos) this.cache.inodes.updateFromInfo(info, requestedAtMs);
      return at(infos, 0);
    });
    const ended = Promise.allSettled([fetched]);
    for (const other of others) this.fetches.set(other, ended);
    try {
      return await fetched;
    } finally {
      for (const other of others) this.fetches.delete(other);
    }
  }

  private async listAll(ino: number, withAttrs: boolean): Promise<void> {
    for (let after = '', pages = 0; pages <= MAX_LISTED_ENTRIES / PAGE_ENTRIES; pages++) {
      const { entries } = await this.fetchPage(ino, after, withAttrs);
      const last = entries[PAGE_ENTRIES - 1];
      if (!last) return;
      after = last.name;
    }
  }

  /** Returns the inline files that follow this one in its directory, and whose contents are not cached. */
  private siblingsToFetch(ino: number): number[] {
    const { inodes, directories } = this.cache;
    const nowMs = performance.now();
    const misses = nowMs - this.streak.lastMs < STREAK_MS ? this.streak.misses + 1 : 1;
    this.streak = { misses, lastMs: nowMs };
    const foundAs = inodes.get(ino)?.foundAs;
    const directory = foundAs && directories.get(foundAs.parent);
    if (misses < MIN_STREAK || !foundAs || !directory?.complete) return [];
    const entries = directory.list();
    const start = entries.findIndex(({ name }) => name > foundAs.name);
    const wanted = Math.min(MAX_FETCHED_INODES, SIBLINGS_PER_MISS * misses);
    const siblings: number[] = [];
    for (let step = 0; step < Math.min(entries.length, MAX_SIBLINGS_EXAMINED) && siblings.length < wanted; step++) {
      const sibling = at(entries, (Math.max(0, start) + step) % entries.length).ino;
      const known = sibling === ino || this.fetches.has(sibling) ? undefined : inodes.get(sibling);
      if (known?.file?.inline && !inodes.contentsOf(known.attr)) siblings.push(sibling);
    }
    return siblings;
  }
}
