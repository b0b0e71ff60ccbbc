import { RENAME_EXCHANGE, type NamespaceCalls } from '../../wire/calls/metadata.js';
import type { Args, Result } from '../../wire/calls/table.js';
import type { ByteString } from '../../wire/model/basics.js';
import { isDirectory, isRegular, type Attr } from '../../wire/model/inode.js';
import type { MetadataCache } from './cache/metadata.js';
import type { OpenFiles } from './files/open-files.js';

export type CreateArgs = Omit<Args<NamespaceCalls, 'create'>, 'once'>;
export type Created = Result<NamespaceCalls, 'create'>;
export type RenameArgs = Omit<Args<NamespaceCalls, 'rename'>, 'once'>;

/**
 * Brings the cache and the open files up to date from the replies to this client's own changes. The server recalls no
 * lease for those, so every such reply must pass through here.
 */
export class NameReplies {
  constructor(
    private readonly cache: MetadataCache,
    private readonly files: OpenFiles,
  ) {}

  created(args: CreateArgs, { attr, file, parent, learner }: Created, requestedAtMs: number): void {
    const { inodes, directories } = this.cache;
    const { name, target } = args;
    const directory = isDirectory(attr) ? { parent: parent.ino, name, spread: false } : null;
    const cached = inodes.updateFromInfo({ attr, file, learner, target, directory, contents: null }, requestedAtMs);
    cached.foundAs = { parent: parent.ino, name };
    if (directory) {
      const makesInlineFiles = directories.get(parent.ino)?.makesInlineFiles ?? true;
      const empty = directories.getOrAdd(attr.ino);
      empty.makesInlineFiles = makesInlineFiles;
      if (empty.reach(attr.version)) empty.recordListed(parent.ino, '', undefined);
    }
    this.entryChanged(parent, name, attr, requestedAtMs);
    if (file && args.inline) directories.getOrAdd(parent.ino).makesInlineFiles = file.inline;
  }

  linked(name: ByteString, { attr, parent }: Result<NamespaceCalls, 'link'>, requestedAtMs: number): void {
    this.attrChanged(attr, requestedAtMs);
    this.entryChanged(parent, name, attr, requestedAtMs);
  }

  removed(name: ByteString, { attr, parent }: Result<NamespaceCalls, 'remove'>, requestedAtMs: number): void {
    this.attrChanged(attr, requestedAtMs);
    this.entryChanged(parent, name, undefined, requestedAtMs);
  }

  /** `changed` has the renamed inode, any other one, and both parents. It is empty if nothing has changed. */
  renamed({ name, toName, flags }: RenameArgs, changed: readonly Attr[], requestedAtMs: number): void {
    const [renamed] = changed;
    const [from, to] = changed.slice(-2);
    if (!renamed || !from || !to) return;
    const other = changed.length > 3 ? changed[1] : undefined;
    this.attrChanged(renamed, requestedAtMs);
    if (other) this.attrChanged(other, requestedAtMs);
    for (const moved of [renamed, other]) {
      const directory = moved && this.cache.directories.get(moved.ino);
      if (directory) directory.parent = moved === renamed ? to.ino : from.ino;
    }
    this.entryChanged(from, name, flags === RENAME_EXCHANGE ? other : undefined, requestedAtMs);
    this.entryChanged(to, toName, renamed, requestedAtMs);
  }

  /** Records a change of one version that has left the inode's data and entries alone. */
  attrChanged(attr: Attr, requestedAtMs: number): void {
    const { inodes, directories } = this.cache;
    inodes.updateKeepingData(attr, requestedAtMs);
    const open = this.files.get(attr.ino);
    open?.placed.followAttr(attr);
    if (attr.nlink > 0) {
      directories.get(attr.ino)?.follow(attr.version);
      return;
    }
    directories.delete(attr.ino);
    if (!open) inodes.dropContents(attr.ino);
    if (isRegular(attr) && attr.allocatedBytes > 0) this.files.space.recordDeletion();
  }

  private entryChanged(parent: Attr, name: ByteString, to: Attr | undefined, requestedAtMs: number): void {
    this.cache.inodes.update(parent, requestedAtMs);
    this.cache.recordOwnEntry(parent, name, to);
  }
}
