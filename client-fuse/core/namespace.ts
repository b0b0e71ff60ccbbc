import { codeOf, FsError } from '../../base/errno.js';
import type { NamespaceCalls } from '../../wire/calls/metadata.js';
import type { Args } from '../../wire/calls/table.js';
import type { Cancellable } from '../../wire/cluster-link.js';
import type { ByteString } from '../../wire/model/basics.js';
import { CAPABILITY_XATTR, isRegular, MAX_FILE_BYTES, S_IFREG, type Attr } from '../../wire/model/inode.js';
import type { AttributeCache, CachedAttr } from './attribute-cache.js';
import type { Handle } from './files/handle.js';
import type { OpenFile } from './files/open-file.js';
import type { OpenFiles } from './files/open-files.js';
import type { Session } from './session.js';

/** An inode's attributes, including the effect of this client's writes that have not been flushed yet. */
export interface AttrResult {
  attr: Attr;
  /** For how much longer a driver may cache the attributes. */
  validMs: number;
}

export interface NewInode {
  mode: number;
  uid: number;
  gid: number;
  rdev?: number;
  target?: ByteString;
}

export type AttrChanges = Omit<Args<NamespaceCalls, 'setattr'>, 'ino' | 'once'>;

/** The operations on names and attributes, by inode number. The driver must check permissions. */
export class Namespace {
  constructor(
    private readonly session: Session,
    private readonly cache: AttributeCache,
    private readonly files: OpenFiles,
  ) {}

  /** Always calls the metadata server. Returns undefined if the name does not exist. */
  async lookup(ino: number, name: ByteString, caller?: Cancellable): Promise<AttrResult | undefined> {
    for (;;) {
      const requestedAtMs = performance.now();
      const entry = await this.session.call('lookup', { ino, name }, caller);
      if (!entry) return undefined;
      if (entry.attr) return this.recordAttr(entry.attr, requestedAtMs);
      // The entry has no attributes because another server owns the inode.
      try {
        return this.recordAttr(await this.session.call('getattr', { ino: entry.ino }, caller), requestedAtMs);
      } catch (error) {
        if (codeOf(error) !== 'ESTALE') throw error;
        // The inode was removed between the two calls. Start again, unless the name still points to it.
        const current = await this.session.call('lookup', { ino, name }, caller);
        if (current?.ino === entry.ino) throw error;
      }
    }
  }

  /** Returns the cached attributes, unless they have expired. */
  cached(ino: number): AttrResult | undefined {
    const last = this.cache.get(ino);
    return last && this.cache.remainingMs(last) > 0 ? this.toResult(last) : undefined;
  }

  /** Always calls the metadata server. */
  async getattr(ino: number, caller?: Cancellable): Promise<AttrResult> {
    const requestedAtMs = performance.now();
    try {
      return this.recordAttr(await this.session.call('getattr', { ino }, caller), requestedAtMs);
    } catch (error) {
      // A directory or FIFO that we have removed may still be open, which only the kernel knows.
      const last = this.cache.get(ino);
      if (codeOf(error) === 'ESTALE' && last?.attr.nlink === 0) return this.toResult(last);
      throw error;
    }
  }

  async setattr(ino: number, changes: AttrChanges, caller?: Cancellable): Promise<AttrResult> {
    if (changes.size !== undefined && changes.size > MAX_FILE_BYTES) throw new FsError('EFBIG');
    const apply = async (file: OpenFile | undefined): Promise<AttrResult> => {
      // Earlier writes are flushed first, or they would overwrite the new size or time when they arrive.
      await file?.flush();
      const requestedAtMs = performance.now();
      const { attr, file: state } = await this.session.callOnce('setattr', { ino, ...changes }, caller);
      if (!file || !state) return this.recordAttr(attr, requestedAtMs);
      file.placed.update({ attr, file: state }, requestedAtMs, { ownChanges: 1 });
      await file.finishTruncate(caller);
      return this.recordAttr(file.placed.attr, requestedAtMs);
    };
    const open = this.files.get(ino);
    if (changes.size === undefined || (open && open.writers > 0)) return apply(open);
    // A truncation changes the file's objects, so it needs the file open for writing.
    return this.files.withOpen(ino, /* write */ true, apply);
  }

  /** Creates an inode of any type under `name` in the directory `ino`, without opening it. */
  async make(ino: number, name: ByteString, inode: NewInode, caller?: Cancellable): Promise<AttrResult> {
    const requestedAtMs = performance.now();
    const { attr, parent } = await this.session.callOnce(
      'create',
      { ino, name, rdev: 0, target: null, ...inode, write: false },
      caller,
    );
    this.recordAttr(parent, requestedAtMs);
    return this.recordAttr(attr, requestedAtMs);
  }

  /** Creates a regular file and opens it, in one round trip. */
  async create(
    ino: number,
    name: ByteString,
    { mode, uid, gid }: NewInode,
    write: boolean,
    caller?: Cancellable,
  ): Promise<AttrResult & { handle: Handle }> {
    const requestedAtMs = performance.now();
    const args = { ino, name, mode: S_IFREG | (mode & 0o7777), uid, gid, rdev: 0, target: null, write };
    const { attr, file, parent, learner } = await this.session.callOnce('create', args, caller);
    if (!file) throw new FsError('EIO', 'the new file has no layout');
    this.recordAttr(parent, requestedAtMs);
    const handle = this.files.attach({ attr, file, learner }, requestedAtMs, { uid, write });
    return { attr, validMs: this.cache.remainingMs({ requestedAtMs }), handle };
  }

  async link(target: number, ino: number, name: ByteString, caller?: Cancellable): Promise<AttrResult> {
    const requestedAtMs = performance.now();
    const { attr, parent } = await this.session.callOnce('link', { ino, name, target }, caller);
    this.recordAttr(parent, requestedAtMs);
    return this.recordAttr(attr, requestedAtMs);
  }

  /** Returns the attributes of the inode that the name pointed to. */
  async remove(ino: number, name: ByteString, directory: boolean, caller?: Cancellable): Promise<Attr> {
    const requestedAtMs = performance.now();
    const { attr, parent } = await this.session.callOnce('remove', { ino, name, directory }, caller);
    this.recordAttr(parent, requestedAtMs);
    return this.recordAttr(attr, requestedAtMs).attr;
  }

  /** Returns the attributes of all the inodes that have changed: the renamed one, any replaced one, and the parents. */
  async rename(args: Omit<Args<NamespaceCalls, 'rename'>, 'once'>, caller?: Cancellable): Promise<Attr[]> {
    const requestedAtMs = performance.now();
    const { changed } = await this.session.callOnce('rename', args, caller);
    return changed.map((attr) => this.recordAttr(attr, requestedAtMs).attr);
  }

  readlink(ino: number, caller?: Cancellable): Promise<ByteString> {
    return this.session.call('readlink', { ino }, caller);
  }

  async getXattr(ino: number, name: ByteString, caller?: Cancellable): Promise<Buffer | null> {
    return this.cached(ino)?.attr.xattrs === 0 ? null : this.session.call('getXattr', { ino, name }, caller);
  }

  async listXattrs(ino: number, caller?: Cancellable): Promise<ByteString[]> {
    return this.cached(ino)?.attr.xattrs === 0 ? [] : this.session.call('listXattrs', { ino }, caller);
  }

  /** A null value removes the attribute. */
  async setXattr(
    ino: number,
    name: ByteString,
    value: Buffer | null,
    flags: number,
    caller?: Cancellable,
  ): Promise<Attr> {
    await this.files.get(ino)?.flush();
    const requestedAtMs = performance.now();
    const attr = await this.session.callOnce('setXattr', { ino, name, value, flags }, caller);
    const file = this.files.get(ino);
    if (file && value) file.noCapabilityAtVersion = undefined;
    return this.recordAttr(attr, requestedAtMs).attr;
  }

  /** Whether a write to the file must wait for `dropCapability`. */
  mayHaveCapability({ placed, noCapabilityAtVersion }: OpenFile): boolean {
    const { xattrs } = this.cache.get(placed.ino)?.attr ?? placed.attr;
    return xattrs > 0 && noCapabilityAtVersion !== placed.foreignVersion;
  }

  /** Removes the file's capabilities. An executable must lose its privileges before its contents change. */
  async dropCapability(file: OpenFile): Promise<void> {
    const { ino, foreignVersion } = file.placed;
    const requestedAtMs = performance.now();
    try {
      const name = CAPABILITY_XATTR;
      if (await this.session.call('getXattr', { ino, name })) {
        const attr = await this.session.callOnce('setXattr', { ino, name, value: null, flags: 0 });
        this.recordAttr(attr, requestedAtMs);
      }
    } catch (error) {
      // ENODATA means that another writer has just removed the attribute.
      if (codeOf(error) !== 'ENODATA') throw error;
    }
    file.noCapabilityAtVersion = foreignVersion;
  }

  /** Returns the inode number of a directory's parent. */
  async parentOf(ino: number, caller?: Cancellable): Promise<number> {
    return (await this.session.call('describe', { ino }, caller)).parent;
  }

  /** Makes all earlier changes to names durable against a power loss. */
  async sync(ino: number, caller?: Cancellable): Promise<void> {
    await this.session.call('sync', { ino }, caller);
  }

  /** Every reply that carries attributes passes through here, to keep the cache and the open files up to date. */
  recordAttr(attr: Attr, requestedAtMs: number): AttrResult {
    this.files.get(attr.ino)?.placed.invalidateIfOlder(attr);
    if (attr.nlink === 0 && isRegular(attr) && attr.allocatedBytes > 0) this.files.space.recordDeletion();
    return this.toResult(this.cache.update(attr, requestedAtMs));
  }

  private toResult(cached: CachedAttr): AttrResult {
    const { attr } = cached;
    return {
      attr: this.files.get(attr.ino)?.dirtyAttrs.overlay(attr) ?? attr,
      validMs: this.cache.remainingMs(cached),
    };
  }
}
