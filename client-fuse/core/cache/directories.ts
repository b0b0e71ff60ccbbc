import { LRUCache } from 'lru-cache';
import type { Entry } from '../../../wire/calls/metadata.js';
import type { ByteString } from '../../../wire/model/basics.js';

const CACHED_DIRECTORIES = 20_000;
const CACHED_NAMES = 150_000;

export interface CachedName {
  /** Null if the name does not exist. */
  entry: Entry | null;
  /** The `nameVersion` that the inode had under this name, if that is known. While it has it, it has the name. */
  nameVersion: number | undefined;
  /** The directory's `epoch` in which this was known to be true. */
  epoch: number;
}

export const byName = (a: Entry, b: Entry): number => (a.name < b.name ? -1 : 1);

/** What this client knows of the names in one directory, as of the directory's `version`. */
export class CachedDirectory {
  version = 0;
  /** Rises whenever the directory has changed in a way that this client has not followed. */
  epoch = 0;
  readonly names = new Map<ByteString, CachedName>();
  /** All the names up to this one are known. */
  listedThrough: ByteString = '';
  complete = false;
  /** The directory's own parent. It is known if the directory is `complete`. */
  parent: number | undefined;
  /** The lookups that have gone to the server since the last prefetch, those that found a name, and the prefetches. */
  readonly demand = { lookups: 0, found: 0, prefetches: 0 };
  /** Whether new files here have last been made inline. */
  makesInlineFiles = true;
  private sorted: Entry[] | undefined;

  /** `onResize` is told by how much the number of names changes. */
  constructor(private readonly onResize: (names: number) => void) {}

  /** Returns null if the name does not exist in this version, and undefined if that is not known. */
  get(name: ByteString): Entry | null | undefined {
    const known = this.names.get(name);
    if (known?.epoch === this.epoch) return known.entry;
    return this.complete ? null : undefined;
  }

  /** Returns all entries in the order of their names. The directory must be `complete`. */
  list(): readonly Entry[] {
    this.sorted ??= [...this.names.values()]
      .flatMap(({ entry, epoch }) => (entry && epoch === this.epoch ? entry : []))
      .sort(byName);
    return this.sorted;
  }

  /** Prepares for facts about `version`. Returns false if they are older than those that are known. */
  reach(version: number): boolean {
    if (version > this.version) {
      this.version = version;
      this.epoch++;
      this.listedThrough = '';
      this.complete = false;
      this.sorted = undefined;
    }
    return version === this.version;
  }

  /** Like `reach`, after a change by this client. The caller then sets the name that has changed, if any. */
  follow(version: number): boolean {
    if (version - 1 === this.version) this.version = version;
    return this.reach(version);
  }

  set(name: ByteString, entry: Entry | null, nameVersion?: number): void {
    const { names } = this;
    if (this.get(name)?.ino !== entry?.ino) this.sorted = undefined;
    const sizeBefore = names.size;
    if (!entry && this.complete) names.delete(name);
    else names.set(name, { entry, nameVersion, epoch: this.epoch });
    this.onResize(names.size - sizeBefore);
  }

  /** Records that the names after `after` have been set, up to `last`, or to the end if that is undefined. */
  recordListed(parent: number, after: ByteString, last: ByteString | undefined): void {
    this.parent = parent;
    if (after > this.listedThrough) return;
    if (last === undefined) this.complete = true;
    else if (last > this.listedThrough) this.listedThrough = last;
  }
}

/** The directories whose names this client knows, within a limit on the names of all together. */
export class DirectoryCache {
  private readonly directories = new LRUCache<number, CachedDirectory>({
    max: CACHED_DIRECTORIES,
    dispose: ({ names }) => {
      this.names -= names.size;
    },
  });
  private names = 0;

  get(ino: number): CachedDirectory | undefined {
    return this.directories.get(ino);
  }

  /** The result may be changed only before the caller next awaits. */
  getOrAdd(ino: number): CachedDirectory {
    while (this.names > CACHED_NAMES) if (!this.directories.pop()) this.names = 0;
    let directory = this.directories.get(ino);
    if (!directory) {
      directory = new CachedDirectory((names) => {
        this.names += names;
      });
      this.directories.set(ino, directory);
    }
    return directory;
  }

  delete(ino: number): void {
    this.directories.delete(ino);
  }

  clear(): void {
    this.directories.clear();
  }
}
