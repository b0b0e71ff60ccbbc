import { codeOf, FsError } from '../../base/errno.js';
import { ACCESS } from '../../policy/leases/protocol.js';
import type { NamespaceCalls } from '../../wire/calls/metadata.js';
import type { Args } from '../../wire/calls/table.js';
import type { Cancellable } from '../../wire/cluster-link.js';
import type { ByteString } from '../../wire/model/basics.js';
import { CAPABILITY_XATTR, MAX_FILE_BYTES, type Attr } from '../../wire/model/inode.js';
import type { AttrResult } from './cache/metadata.js';
import type { OpenFile } from './files/open-file.js';
import type { NamesDeps } from './names.js';

export type AttrChanges = Omit<Args<NamespaceCalls, 'setattr'>, 'ino' | 'once'>;

/** The operations on an inode's attributes, by its number. The driver must check permissions. */
export class Namespace {
  constructor(private readonly deps: Omit<NamesDeps, 'local'>) {}

  async getattr(ino: number, caller?: Cancellable): Promise<AttrResult> {
    const { cache, session } = this.deps;
    const cached = cache.attr(ino);
    if (cached) return cached;
    const requestedAtMs = performance.now();
    try {
      const attr = await session.call('getattr', { ino }, caller);
      cache.inodes.update(attr, requestedAtMs);
      return cache.resultFor(attr);
    } catch (error) {
      // A directory or FIFO that we have removed may still be open, which only the kernel knows.
      const last = cache.inodes.get(ino);
      if (codeOf(error) === 'ESTALE' && last?.attr.nlink === 0) return { attr: last.attr, validMs: 0 };
      throw error;
    }
  }

  async setattr(ino: number, changes: AttrChanges, caller?: Cancellable): Promise<AttrResult> {
    const { cache, session, files, replies } = this.deps;
    if (changes.size !== undefined && changes.size > MAX_FILE_BYTES) throw new FsError('EFBIG');
    const apply = async (file: OpenFile | undefined): Promise<AttrResult> => {
      // Earlier writes are flushed first, or they would overwrite the new size or time when they arrive.
      await file?.flush();
      const requestedAtMs = performance.now();
      const { attr, file: state } = await session.callOnce('setattr', { ino, ...changes }, caller);
      if (changes.size === undefined) replies.attrChanged(attr, requestedAtMs);
      if (!file || !state) return cache.resultFor(attr);
      file.placed.update({ attr, file: state }, requestedAtMs, { ownChanges: changes.size === undefined ? 0 : 1 });
      if (changes.size !== undefined) await file.finishTruncate(caller);
      return cache.resultFor(file.placed.attr);
    };
    const opened = files.get(ino);
    if (opened?.delayAttrs(changes)) return cache.resultFor(opened.placed.attr);
    // Only a write makes a change that has nothing but `dropSetId`, and a deferred close may be waiting for that write.
    if (Object.keys(changes).some((name) => name !== 'dropSetId')) await this.deps.pending.log?.settle();
    const open = files.get(ino);
    if (changes.size === undefined || (open && open.writers > 0)) return apply(open);
    // A truncation changes the file's objects, so it needs the file open for writing.
    return files.withOpen(ino, /* write */ true, apply);
  }

  /** Returns for how long the permissions of a directory in a storm (see cache/storms.ts) stay current, or else 0. */
  stormValidMs({ ino, version }: Attr): number {
    const { cache, storms } = this.deps;
    return storms.isRaging(ino) ? cache.validMs(ino, ACCESS, version) : 0;
  }

  /** A link's target never changes, so it needs no lease. */
  async readlink(ino: number, caller?: Cancellable): Promise<ByteString> {
    const { cache, prefetcher } = this.deps;
    const target =
      cache.inodes.get(ino)?.target ?? (await prefetcher.fetch(ino, { forContents: false }, caller)).target;
    if (target === null) throw new FsError('EINVAL', 'not a symbolic link');
    return target;
  }

  async getXattr(ino: number, name: ByteString, caller?: Cancellable): Promise<Buffer | null> {
    return this.hasNoXattrs(ino) ? null : this.deps.session.call('getXattr', { ino, name }, caller);
  }

  async listXattrs(ino: number, caller?: Cancellable): Promise<ByteString[]> {
    return this.hasNoXattrs(ino) ? [] : this.deps.session.call('listXattrs', { ino }, caller);
  }

  /** A null value removes the attribute. */
  async setXattr(
    ino: number,
    name: ByteString,
    value: Buffer | null,
    flags: number,
    caller?: Cancellable,
  ): Promise<Attr> {
    const { session, files, replies } = this.deps;
    await this.deps.pending.log?.settle();
    await files.get(ino)?.flush();
    const requestedAtMs = performance.now();
    const attr = await session.callOnce('setXattr', { ino, name, value, flags }, caller);
    const file = files.get(ino);
    if (file && value) file.noCapabilityAtVersion = undefined;
    replies.attrChanged(attr, requestedAtMs);
    return attr;
  }

  /** Whether a write to the file must wait for `dropCapability`. */
  mayHaveCapability(file: OpenFile): boolean {
    return file.serverAttr.xattrs > 0 && file.noCapabilityAtVersion !== file.placed.foreignVersion;
  }

  /** Removes the file's capabilities. An executable must lose its privileges before its contents change. */
  async dropCapability(file: OpenFile): Promise<void> {
    const { session, replies } = this.deps;
    const { ino, foreignVersion } = file.placed;
    const requestedAtMs = performance.now();
    try {
      const name = CAPABILITY_XATTR;
      if (await session.call('getXattr', { ino, name }))
        replies.attrChanged(await session.callOnce('setXattr', { ino, name, value: null, flags: 0 }), requestedAtMs);
    } catch (error) {
      // ENODATA means that another writer has just removed the attribute.
      if (codeOf(error) !== 'ENODATA') throw error;
    }
    file.noCapabilityAtVersion = foreignVersion;
  }

  /** Returns the inode number of a directory's parent. */
  async parentOf(ino: number, caller?: Cancellable): Promise<number> {
    const { directory } = await this.deps.prefetcher.fetch(ino, { forContents: false }, caller);
    if (!directory) throw new FsError('ENOTDIR');
    return directory.parent;
  }

  /** Makes all earlier changes to names durable against a power loss. */
  async sync(ino: number, caller?: Cancellable): Promise<void> {
    await this.deps.pending.flushDeferred();
    await this.deps.session.call('sync', { ino }, caller);
  }

  private hasNoXattrs(ino: number): boolean {
    return this.deps.cache.access(ino)?.xattrs === 0;
  }
}
