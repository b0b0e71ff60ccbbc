import { codeOf, FsError } from '../../base/errno.js';
import type { Cancellable } from '../../wire/cluster-link.js';
import type { ByteString } from '../../wire/model/basics.js';
import { S_IFREG, type Attr } from '../../wire/model/inode.js';
import type { Found, MetadataCache } from './cache/metadata.js';
import type { Prefetcher } from './cache/prefetch.js';
import type { OpenedFile, OpenFiles } from './files/open-files.js';
import type { CreateArgs, Created, NameReplies, RenameArgs } from './name-replies.js';
import type { LocalNames } from './pending/local-names.js';
import type { PendingChanges } from './pending/pending.js';
import type { Session } from './session.js';
import type { Storms } from './cache/storms.js';

export interface NewInode {
  mode: number;
  uid: number;
  gid: number;
  rdev?: number;
  target?: ByteString;
}

export interface CreateOptions {
  write: boolean;
  /** The caller will bypass all caches, so the file is not made inline. */
  direct: boolean;
  /** The create may be answered before it is committed, and then fails at the close if it has lost the name. */
  mayDelay: boolean;
}

export interface NamesDeps {
  session: Session;
  cache: MetadataCache;
  prefetcher: Prefetcher;
  storms: Storms;
  files: OpenFiles;
  pending: PendingChanges;
  local: LocalNames;
  replies: NameReplies;
}

/** The operations on the names in a directory, by its inode number. The driver must check permissions. */
export class Names {
  constructor(private readonly deps: NamesDeps) {}

  /** Returns undefined if the name does not exist. */
  async lookup(ino: number, name: ByteString, caller?: Cancellable): Promise<Found | undefined> {
    const { session, cache, prefetcher, storms } = this.deps;
    const cached = cache.lookup(ino, name);
    if (cached !== undefined) return cached ?? undefined;
    for (let missing: number | undefined; ;) {
      const requestedAtMs = performance.now();
      const { entry, version, entries } = await session.call('lookup', { ino, name }, caller);
      cache.recordLookup(ino, version, name, entry, requestedAtMs);
      prefetcher.recordLookup(ino, entries, entry !== null);
      storms.recordLookup(ino, name, version);
      // A change that this client has made in the meantime counts too.
      if (cache.overlay.entry(ino, name) !== undefined) continue;
      if (!entry) return undefined;
      if (entry.inode) return cache.foundFor(entry.inode.attr);
      try {
        return await this.fetchForeign(ino, name, entry.ino, caller);
      } catch (error) {
        // The inode was removed between the two calls. Start again, unless the name still points to it.
        if (codeOf(error) !== 'ESTALE' || missing === entry.ino) throw error;
        missing = entry.ino;
      }
    }
  }

  /** Creates an inode of any type under `name` in the directory `ino`, without opening it. */
  async make(ino: number, name: ByteString, inode: NewInode, caller?: Cancellable): Promise<Found> {
    const { mode, uid, gid, rdev = 0, target = null } = inode;
    const args = { ino, name, mode, uid, gid, rdev, target, write: false, inline: true, made: null, changes: null };
    const { local, cache } = this.deps;
    return local.make(args) ?? cache.foundFor((await this.createOnServer(args, caller)).attr);
  }

  /** Creates a regular file and opens it, in at most one round trip. */
  async create(
    ino: number,
    name: ByteString,
    { mode: permissions, uid, gid }: NewInode,
    { write, direct, mayDelay }: CreateOptions,
    caller?: Cancellable,
  ): Promise<OpenedFile> {
    const { local, files, cache } = this.deps;
    const mode = S_IFREG | (permissions & 0o7777);
    const args = {
      ino,
      name,
      mode,
      uid,
      gid,
      rdev: 0,
      target: null,
      write,
      inline: !direct,
      made: null,
      changes: null,
    };
    const made = mayDelay && write ? local.createFile(args) : undefined;
    if (made) return made;
    const requestedAtMs = performance.now();
    const { attr, file, learner } = await this.createOnServer(args, caller);
    if (!file) throw new FsError('EIO', 'the new file has no layout');
    const handle = files.attach({ attr, file, learner }, requestedAtMs, { uid, write });
    handle.file.isNew = true;
    return { found: cache.foundFor(attr), handle };
  }

  async link(target: number, ino: number, name: ByteString, caller?: Cancellable): Promise<Found> {
    const { session, cache, local, replies } = this.deps;
    const made = local.link(target, ino, name);
    if (made) return made;
    return local.claim([[ino, name]], async () => {
      await this.settle(target);
      const requestedAtMs = performance.now();
      const linked = await session.callOnce('link', { ino, name, target }, caller);
      replies.linked(name, linked, requestedAtMs);
      return cache.foundFor(linked.attr);
    });
  }

  /** Returns the attributes of the inode that the name pointed to. */
  async remove(ino: number, name: ByteString, directory: boolean, caller?: Cancellable): Promise<Attr> {
    const { session, local, replies, storms } = this.deps;
    const made = local.remove(ino, name, directory);
    if (made) return made;
    const remove = async (): Promise<Attr> => {
      const settled = directory ? this.settleEntry(ino, name) : this.settle();
      if (settled) await settled;
      const requestedAtMs = performance.now();
      const removed = await session.callOnce('remove', { ino, name, directory }, caller);
      storms.recordChange(removed.parent, name);
      replies.removed(name, removed, requestedAtMs);
      return removed.attr;
    };
    return directory ? local.claim(this.insideOf(ino, name), remove) : remove();
  }

  /** Returns the attributes of all the inodes that have changed: the renamed one, any replaced one, and the parents. */
  async rename(args: RenameArgs, caller?: Cancellable): Promise<Attr[]> {
    const { session, local, replies } = this.deps;
    const made = local.rename(args);
    if (made) return made;
    const { toIno, toName } = args;
    return local.claim([[toIno, toName], ...this.insideOf(toIno, toName)], async () => {
      await this.settle(toIno);
      await this.settleEntry(toIno, toName);
      const requestedAtMs = performance.now();
      const { changed } = await session.callOnce('rename', args, caller);
      replies.renamed(args, changed, requestedAtMs);
      return changed;
    });
  }

  /** Returns the claim on all the names in the directory that this name may lead to. */
  private insideOf(parent: number, name: ByteString): [number, ByteString][] {
    const entry = this.deps.cache.entry(parent, name);
    return entry ? [[entry.ino, '']] : [];
  }

  private createOnServer(args: CreateArgs, caller?: Cancellable): Promise<Created> {
    const { session, replies, storms, local } = this.deps;
    return local.claim([[args.ino, args.name]], async () => {
      const settled = this.settle();
      if (settled) await settled;
      const requestedAtMs = performance.now();
      const created = await session.callOnce('create', args, caller);
      storms.recordChange(created.parent, args.name);
      replies.created(args, created, requestedAtMs);
      return created;
    });
  }

  /** Fetches an inode that has another server than its directory. It may have lost the name between the two calls. */
  private async fetchForeign(parent: number, name: ByteString, ino: number, caller?: Cancellable): Promise<Found> {
    const { cache, prefetcher } = this.deps;
    const { attr, directory } = await prefetcher.fetch(ino, { forContents: false }, caller);
    const found = cache.foundFor(attr);
    const isNamed = directory
      ? directory.parent === parent && directory.name === name
      : cache.entry(parent, name)?.ino === ino;
    const known = cache.directories.get(parent)?.names.get(name);
    if (isNamed && known?.entry?.ino === ino) known.nameVersion = attr.nameVersion;
    return isNamed ? found : { ...found, nameValidMs: 0 };
  }

  /**
   * Commits what must come before a change of names, apart from what concerns the directory that the call is sent to:
   * all that is deferred, and what is pending for `other`.
   */
  private settle(other?: number): Promise<unknown> | undefined {
    const { pending } = this.deps;
    const files = other === undefined ? undefined : pending.commitFiles(other);
    return pending.log ? Promise.all([files, pending.log.settle()]) : files;
  }

  /** The name may be that of a directory which only has new files, and must not be removed as an empty one. */
  private settleEntry(parent: number, name: ByteString): Promise<unknown> | undefined {
    const { cache, pending } = this.deps;
    const entry = cache.entry(parent, name);
    return entry === undefined ? pending.settleAll() : this.settle(entry?.ino);
  }
}
