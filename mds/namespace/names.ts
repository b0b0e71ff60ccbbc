// Operations that change a directory's entries: create, link, remove and rename.
import { FsError } from '../../base/errno.js';
import { filesetOf, rootOf } from '../../policy/filesets.js';
import { hasMultipleCopies } from '../../policy/layout/file-layout.js';
import { RENAME_EXCHANGE, RENAME_NOREPLACE, type nameCalls } from '../../wire/calls/metadata.js';
import * as model from '../../wire/model/inode.js';
import { isDirectory, S_IFDIR, S_IFMT, S_ISGID, timeAfter, type Attr, type FileState } from '../../wire/model/inode.js';
import { keys, type Dentry, type Inode } from '../keys.js';
import type { Transaction } from '../transactions/transaction.js';
import type { Context, Operations } from './context.js';
import {
  eraseInode,
  getDirectory,
  getInode,
  newFileState,
  newInode,
  putInode,
  requireDirectory,
  updateWithCtime,
} from './inodes.js';

const MAX_LINKS = 2 ** 31 - 1;
/** Matches the empty name, "." and "..", and any name with a NUL, a slash, or a character that is not a byte. */
const INVALID_NAME = /^\.{0,2}$|[\0/\u0100-\uffff]/;

export function findEntry(tx: Transaction, ino: number, name: string): Dentry | undefined {
  if (name.length > model.MAX_NAME_BYTES) throw new FsError('ENAMETOOLONG');
  if (INVALID_NAME.test(name)) throw new FsError('EINVAL', 'not a valid name');
  const entry = tx.get(keys.dentry(ino, name));
  // An entry that exists proves that its directory does, so only a miss needs to read the directory.
  if (!entry) requireDirectory(tx, ino);
  return entry;
}

/** Points the name at `to`, or removes it. Returns the directory's new attributes. */
export function setEntry(tx: Transaction, ino: number, name: string, to: Attr | undefined): Attr {
  const directory = getDirectory(tx, ino);
  const key = keys.dentry(ino, name);
  const old = tx.get(key);
  const entry = to && { ino: to.ino, type: to.mode & S_IFMT };
  tx.put(key, entry);
  // Each subdirectory counts as a link to the directory, through its "..".
  let { nlink } = directory.attr;
  let { entries } = directory;
  if (old) entries--;
  if (old?.type === S_IFDIR) nlink--;
  if (entry) entries++;
  if (entry?.type === S_IFDIR) nlink++;
  const now = timeAfter(directory.attr.ctimeNs);
  return updateWithCtime(tx, directory, { nlink, mtimeNs: now, ctimeNs: now }, { entries }).attr;
}

/** A regular file without links is left to the reaper, because some client may have it open. */
function dropLink(tx: Transaction, inode: Inode, { expectDirectory }: { expectDirectory: boolean }): Attr {
  const { ino, nlink, nameVersion } = inode.attr;
  if (isDirectory(inode.attr) !== expectDirectory) throw new FsError(expectDirectory ? 'ENOTDIR' : 'EISDIR');
  if (inode.entries > 0) throw new FsError('ENOTEMPTY');
  const dropped = updateWithCtime(tx, inode, { nlink: expectDirectory ? 0 : nlink - 1, nameVersion: nameVersion + 1 });
  if (dropped.attr.nlink === 0 && !inode.file) eraseInode(tx, dropped);
  if (ino === rootOf(filesetOf(ino))) tx.put(keys.fileset(filesetOf(ino)), undefined);
  return dropped.attr;
}

/** The ancestors are read in the transaction, so two renames that together would make a loop cannot both commit. */
function isWithin(tx: Transaction, ino: number, ancestor: number): boolean {
  while (ino !== ancestor && ino !== model.ROOT_INO) ino = getInode(tx, ino).parent;
  return ino === ancestor;
}

function reparent(tx: Transaction, inode: Inode, parent: number, name: string, { templates }: Context): Attr {
  if (isDirectory(inode.attr) && inode.parent !== parent) {
    if (isWithin(tx, parent, inode.attr.ino)) throw new FsError('EINVAL', 'a directory cannot move into itself');
    tx.afterCommit.push(() => templates.invalidate());
  }
  return updateWithCtime(tx, inode, { nameVersion: inode.attr.nameVersion + 1 }, { parent, name }).attr;
}

function newFile(directory: number, write: boolean, context: Context): FileState {
  const layout = context.placer.place(context.templates.inherited(directory));
  return newFileState(layout, write && hasMultipleCopies(layout) ? [context.session] : []);
}

export const nameOperations: Operations<typeof nameCalls, 'create' | 'link' | 'remove' | 'rename'> = {
  create(tx, { ino, name, mode, uid, gid, rdev, target, write }, context) {
    if (findEntry(tx, ino, name)) throw new FsError('EEXIST');
    context.requireSpace();
    if (target !== null && target.length > model.MAX_TARGET_BYTES) throw new FsError('ENAMETOOLONG');
    const parent = getDirectory(tx, ino);
    if (parent.attr.mode & S_ISGID) {
      gid = parent.attr.gid;
      if (isDirectory({ mode })) mode |= S_ISGID;
    }
    const file = model.isRegular({ mode }) ? newFile(ino, write, context) : null;
    // A subdirectory of a spread directory becomes the root of a new file set, as long as numbers are left.
    const fileset = parent.spread && isDirectory({ mode }) ? context.numbers.allocateFileset(tx) : undefined;
    const number = fileset === undefined ? context.numbers.allocateInode(tx, filesetOf(ino)) : rootOf(fileset);
    const inode = newInode(number, { mode, uid, gid, rdev }, ino, name);
    inode.file = file;
    inode.target = target;
    if (target !== null) inode.attr.size = target.length;
    if (fileset === undefined) putInode(tx, undefined, inode);
    else {
      // The new file set may belong to another server, but that server cannot have cached anything of it yet.
      tx.putUnclaimed(keys.inode(number), inode);
      tx.putUnclaimed(keys.fileset(fileset), true);
    }
    const learner = file ? context.templates.learnerFor(ino) : null;
    return { attr: inode.attr, file, parent: setEntry(tx, ino, name, inode.attr), learner };
  },

  link(tx, { ino, name, target }, { requireSpace }) {
    if (findEntry(tx, ino, name)) throw new FsError('EEXIST');
    requireSpace();
    const inode = getInode(tx, target);
    if (isDirectory(inode.attr)) throw new FsError('EPERM', 'a directory cannot be linked');
    if (inode.attr.nlink === 0) throw new FsError('ESTALE', 'the file has been deleted');
    if (inode.attr.nlink >= MAX_LINKS) throw new FsError('EMLINK');
    const { attr } = updateWithCtime(tx, inode, { nlink: inode.attr.nlink + 1 }, { parent: ino, name });
    return { attr, parent: setEntry(tx, ino, name, attr) };
  },

  remove(tx, { ino, name, directory }) {
    const entry = findEntry(tx, ino, name);
    if (!entry) throw new FsError('ENOENT');
    const attr = dropLink(tx, getInode(tx, entry.ino), { expectDirectory: directory });
    return { attr, parent: setEntry(tx, ino, name, undefined) };
  },

  rename(tx, { ino, name, toIno, toName, flags }, context) {
    if (![0, RENAME_NOREPLACE, RENAME_EXCHANGE].includes(flags)) throw new FsError('EINVAL', 'unsupported flags');
    const source = findEntry(tx, ino, name);
    const target = findEntry(tx, toIno, toName);
    if (!source || (flags === RENAME_EXCHANGE && !target)) throw new FsError('ENOENT');
    if (flags === RENAME_NOREPLACE && target) throw new FsError('EEXIST');
    if (source.ino === target?.ino) return { changed: [] };
    const renamed = reparent(tx, getInode(tx, source.ino), toIno, toName, context);
    const changed = [renamed];
    let swapped: Attr | undefined;
    if (target) {
      const displaced = getInode(tx, target.ino);
      if (flags === RENAME_EXCHANGE) swapped = reparent(tx, displaced, ino, name, context);
      changed.push(swapped ?? dropLink(tx, displaced, { expectDirectory: isDirectory(renamed) }));
    }
    changed.push(setEntry(tx, ino, name, swapped), setEntry(tx, toIno, toName, renamed));
    return { changed };
  },
};
