import { LRUCache } from 'lru-cache';
import { EMPTY } from '../../../base/buffers.js';
import type { InodeInfo } from '../../../wire/calls/metadata.js';
import { isIntact } from '../../../wire/model/contents.js';
import type { Attr, FileState } from '../../../wire/model/inode.js';

const CACHED_INODES = 50_000;
const CACHED_CONTENTS_BYTES = 48 << 20;
/** A small buffer may keep a larger one from being freed, so none counts as less than this. */
const MIN_CONTENTS_BYTES = 4096;

export interface CachedInode extends Omit<InodeInfo, 'contents' | 'learner'> {
  /** When the request for these attributes was sent, on the clock of `performance.now()`. */
  requestedAtMs: number;
  /** It is undefined until a reply has said whether a directory learns from the file's requests. */
  learner: number | null | undefined;
  /** The name by which the inode was last found. It only guides the prefetching of its siblings. */
  foundAs: { parent: number; name: string } | undefined;
}

/**
 * Keeps the newest known state of each inode, and the contents of inline files. Replies can arrive out of order, so the
 * version decides which is newest. Only a lease says whether that state is still current.
 */
export class InodeCache {
  private readonly inodes = new LRUCache<number, CachedInode>({ max: CACHED_INODES });
  private readonly contents = new LRUCache<number, { version: number; data: Buffer }>({
    maxSize: CACHED_CONTENTS_BYTES,
    sizeCalculation: ({ data }) => Math.max(MIN_CONTENTS_BYTES, data.length),
  });

  get(ino: number): CachedInode | undefined {
    return this.inodes.get(ino);
  }

  /** Returns the entry, whose attributes may be newer than those given. */
  update(attr: Attr, requestedAtMs: number, file: FileState | null = null): CachedInode {
    let cached = this.inodes.get(attr.ino);
    if (!cached) {
      cached = { attr, file, target: null, directory: null, requestedAtMs, learner: undefined, foundAs: undefined };
      this.inodes.set(attr.ino, cached);
    } else if (attr.version >= cached.attr.version) {
      if (attr.nameVersion !== cached.attr.nameVersion) cached.directory = null;
      if (file || attr.version > cached.attr.version) cached.file = file;
      cached.attr = attr;
      cached.requestedAtMs = requestedAtMs;
    }
    return cached;
  }

  /** Like `update`, after a change by this client that has left the file's state and its contents alone. */
  updateKeepingData(attr: Attr, requestedAtMs: number): CachedInode {
    const before = this.inodes.get(attr.ino);
    const isNext = before?.attr.version === attr.version - 1;
    this.carryContents(attr);
    return this.update(attr, requestedAtMs, isNext ? before.file : null);
  }

  updateFromInfo({ attr, file, learner, target, directory, contents }: InodeInfo, requestedAtMs: number): CachedInode {
    const cached = this.update(attr, requestedAtMs, file);
    cached.learner = learner;
    cached.target ??= target;
    if (cached.attr === attr) cached.directory = directory;
    if (contents && isIntact(contents)) this.setContents(attr, contents.data);
    return cached;
  }

  /** Returns the contents that an inline file has in that version, or has had since. */
  contentsOf({ ino, version, allocatedBytes }: Attr): Buffer | undefined {
    if (allocatedBytes === 0) return EMPTY;
    const cached = this.contents.get(ino);
    return cached && cached.version >= version ? cached.data : undefined;
  }

  /** Returns the contents of the version just before that of `attr`. */
  contentsBefore({ ino, version }: Attr): Buffer | undefined {
    const cached = this.contents.get(ino);
    return cached?.version === version - 1 ? cached.data : undefined;
  }

  setContents({ ino, version }: Attr, data: Buffer): void {
    if (version >= (this.contents.peek(ino)?.version ?? 0)) this.contents.set(ino, { version, data });
  }

  /** Records that the change which has led to `attr` has not touched the contents. */
  carryContents(attr: Attr): void {
    const cached = this.contents.peek(attr.ino);
    if (cached?.version === attr.version - 1) cached.version = attr.version;
  }

  dropContents(ino: number): void {
    this.contents.delete(ino);
  }

  clear(): void {
    this.inodes.clear();
    this.contents.clear();
  }
}
