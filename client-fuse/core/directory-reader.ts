import { codeOf } from '../../base/errno.js';
import { at } from '../../policy/assert.js';
import type { Entry } from '../../wire/calls/metadata.js';
import type { Cancellable } from '../../wire/cluster-link.js';
import { S_IFDIR } from '../../wire/model/inode.js';
import type { MetadataCache } from './cache/metadata.js';
import { PAGE_ENTRIES, type Prefetcher } from './cache/prefetch.js';

/** Every listing starts with "." and "..". */
export const DOT_ENTRIES = 2;

/**
 * Reads through one directory, starting with "." and "..". The server's cursor is the last name returned, which stays
 * valid however the directory changes. Numeric positions are counted here, so that a program can seek back to one.
 */
export class DirectoryReader {
  /** Every entry fetched since position 0, so that a position keeps its meaning when entries are removed. */
  private fetched: Entry[] = [];
  private ended = false;

  constructor(
    private readonly cache: MetadataCache,
    private readonly prefetcher: Prefetcher,
    readonly ino: number,
  ) {}

  /** Returns a batch of the entries from `position` on. The batch is empty at the end of the directory. */
  async read(position: number, withAttrs: boolean, caller?: Cancellable): Promise<Entry[]> {
    if (position === 0 && !this.startFromCache()) await this.fetch({ fromStart: true }, withAttrs, caller);
    while (position >= this.fetched.length && !this.ended)
      await this.fetch({ fromStart: this.fetched.length === 0 }, withAttrs, caller);
    return this.fetched.slice(position, position + PAGE_ENTRIES);
  }

  private startFromCache(): boolean {
    const { cache, ino } = this;
    const entries = cache.list(ino);
    const parent = cache.directories.get(ino)?.parent;
    if (parent === undefined || !entries) return false;
    this.fetched = this.dots(parent).concat(entries);
    this.ended = true;
    return true;
  }

  private async fetch({ fromStart }: { fromStart: boolean }, withAttrs: boolean, caller?: Cancellable): Promise<void> {
    const { ino } = this;
    const after = fromStart ? '' : at(this.fetched, this.fetched.length - 1).name;
    const { parent, entries } = await this.prefetcher
      .fetchPage(ino, after, withAttrs, caller)
      .catch((error: unknown) => {
        // As on a local disk, a directory that has been removed is empty.
        if (codeOf(error) === 'ESTALE') return { parent: ino, entries: [] };
        throw error;
      });
    if (fromStart) this.fetched = this.dots(parent);
    for (const { name, ino, type } of entries) this.fetched.push({ name, ino, type });
    this.ended = entries.length < PAGE_ENTRIES;
  }

  private dots(parent: number): Entry[] {
    return [
      { name: '.', ino: this.ino, type: S_IFDIR },
      { name: '..', ino: parent, type: S_IFDIR },
    ];
  }
}
