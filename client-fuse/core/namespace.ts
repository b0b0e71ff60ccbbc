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

/** Attributes with this client's own writes in them. */
export interface AttrResult {
  attr: Attr;
  /** For how much longer a driver may keep them. */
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

/** Names and attributes, by inode number. Permissions are the driver's to check. */
export class Namespace {
  constructor(
    private readonly session: Session,
    private readonly cache: AttributeCache,
    private readonly files: OpenFiles,
  ) {}

  /** Always asks. */
  async lookup(ino: number, name: ByteString, caller?: Cancellable): Promise<AttrResult | undefined> {
    for (;;) {
      const askedAtMs = performance.now();
      const entry = await this.session.call('lookup', { ino, name }, caller);
      if (!entry) return undefined;
      if (entry.attr) return this.recordAttr(entry.attr, askedAtMs);
      try {
        return this.recordAttr(await this.session.call('getattr', { ino: entry.ino }, caller), askedAtMs);
      } catch (error) {
        // It was removed between the two calls, and the name may be another's by now.
        if (codeOf(error) !== 'ESTALE' || (await this.session.call('lookup', { ino, name }, caller))?.ino === entry.ino)
          throw error;
      }
    }
  }

  cached(ino: number): AttrResult | undefined {
    const last = this.cache.get(ino);
    return last && this.cache.remainingMs(last) > 0 ? this.toResult(last) : undefined;
  }

  /** Always asks. */
  async getattr(ino: number, caller?: Cancellable): Promise<AttrResult> {
    const askedAtMs = performance.now();
    try {
      return this.recordAttr(await this.session.call('getattr', { ino }, caller), askedAtMs);
    } catch (error) {
      // A directory or FIFO that we have removed may still be open, which only the kernel knows.
      const last = this.cache.get(ino);
      if (codeOf(error) === 'ESTALE' && last?.attr.nlink === 0) return this.toResult(last);
      throw error;
    }
  }

  async setattr(ino: number, changes: AttrChanges, caller?: Cancellable): Promise<AttrResult> {
    if ((changes.size ?? 0) > MAX_FILE_BYTES) throw new FsError('EFBIG');
    const apply = async (file: OpenFile | undefined): Promise<AttrResult> => {
      // Earlier writes must not come later and undo a size or a time.
      await file?.flush();
      const askedAtMs = performance.now();
      const { attr, file: state } = await this.session.callOnce('setattr', { ino, ...changes }, caller);
      if (!file || !state) return this.recordAttr(attr, askedAtMs);
      file.placed.update({ attr, file: state }, askedAtMs, 1);
      await file.finishTruncate(caller);
      return this.recordAttr(file.placed.attr, askedAtMs);
    };
    const open = this.files.get(ino);
    return changes.size === undefined || open?.writers ? apply(open) : this.files.withOpen(ino, true, apply);
  }

  async make(ino: number, name: ByteString, inode: NewInode, caller?: Cancellable): Promise<AttrResult> {
    const askedAtMs = performance.now();
    const { attr, parent } = await this.session.callOnce(
      'create',
      { ino, name, rdev: 0, target: null, ...inode, write: false },
      caller,
    );
    this.recordAttr(parent, askedAtMs);
    return this.recordAttr(attr, askedAtMs);
  }

  /** Makes a regular file and opens it, in one round trip. */
  async create(
    ino: number,
    name: ByteString,
    { mode, uid, gid }: NewInode,
    write: boolean,
    caller?: Cancellable,
  ): Promise<AttrResult & { handle: Handle }> {
    const askedAtMs = performance.now();
    const args = { ino, name, mode: S_IFREG | (mode & 0o7777), uid, gid, rdev: 0, target: null, write };
    const { attr, file, parent, learner } = await this.session.callOnce('create', args, caller);
    if (!file) throw new FsError('EIO', 'the new file has no layout');
    this.recordAttr(parent, askedAtMs);
    const handle = this.files.attach({ attr, file, learner }, askedAtMs, { uid, write });
    return { attr, validMs: this.cache.remainingMs({ askedAtMs }), handle };
  }

  async link(target: number, ino: number, name: ByteString, caller?: Cancellable): Promise<AttrResult> {
    const askedAtMs = performance.now();
    const { attr, parent } = await this.session.callOnce('link', { ino, name, target }, caller);
    this.recordAttr(parent, askedAtMs);
    return this.recordAttr(attr, askedAtMs);
  }

  /** Returns the attributes of the inode that has lost the name. */
  async remove(ino: number, name: ByteString, directory: boolean, caller?: Cancellable): Promise<Attr> {
    const askedAtMs = performance.now();
    const { attr, parent } = await this.session.callOnce('remove', { ino, name, directory }, caller);
    this.recordAttr(parent, askedAtMs);
    return this.recordAttr(attr, askedAtMs).attr;
  }

  /** Returns the attributes of all the inodes that have changed: the moved one, any displaced one, and the parents. */
  async rename(args: Omit<Args<NamespaceCalls, 'rename'>, 'once'>, caller?: Cancellable): Promise<Attr[]> {
    const askedAtMs = performance.now();
    const { changed } = await this.session.callOnce('rename', args, caller);
    return changed.map((attr) => this.recordAttr(attr, askedAtMs).attr);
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
    const askedAtMs = performance.now();
    const attr = await this.session.callOnce('setXattr', { ino, name, value, flags }, caller);
    const file = this.files.get(ino);
    if (file && value) file.unprivilegedAt = undefined;
    return this.recordAttr(attr, askedAtMs).attr;
  }

  /** Whether a write to the file must wait for `dropCapability`. */
  mayHaveCapability({ placed, unprivilegedAt }: OpenFile): boolean {
    const { xattrs } = this.cache.get(placed.ino)?.attr ?? placed.attr;
    return xattrs > 0 && unprivilegedAt !== placed.foreignVersion;
  }

  /** A program must lose its privileges before its contents change. */
  async dropCapability(file: OpenFile): Promise<void> {
    const { ino, foreignVersion } = file.placed;
    const askedAtMs = performance.now();
    try {
      if (await this.session.call('getXattr', { ino, name: CAPABILITY_XATTR }))
        this.recordAttr(
          await this.session.callOnce('setXattr', { ino, name: CAPABILITY_XATTR, value: null, flags: 0 }),
          askedAtMs,
        );
    } catch (error) {
      // Another writer has just removed it.
      if (codeOf(error) !== 'ENODATA') throw error;
    }
    file.unprivilegedAt = foreignVersion;
  }

  /** The directory in which a directory is. */
  async parentOf(ino: number, caller?: Cancellable): Promise<number> {
    return (await this.session.call('describe', { ino }, caller)).parent;
  }

  /** Makes every change of names so far survive a power cut. */
  async sync(ino: number, caller?: Cancellable): Promise<void> {
    await this.session.call('sync', { ino }, caller);
  }

  recordAttr(attr: Attr, askedAtMs: number): AttrResult {
    this.files.get(attr.ino)?.placed.invalidateIfOlder(attr);
    if (attr.nlink === 0 && isRegular(attr) && attr.allocatedBytes > 0) this.files.space.recordDeletion();
    return this.toResult(this.cache.update(attr, askedAtMs));
  }

  private toResult(cached: CachedAttr): AttrResult {
    const { attr } = cached;
    return {
      attr: this.files.get(attr.ino)?.dirtyAttrs.overlay(attr) ?? attr,
      validMs: this.cache.remainingMs(cached),
    };
  }
}
