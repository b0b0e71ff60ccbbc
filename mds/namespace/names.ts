// Operations that change a directory's entries: link, remove and rename. create.ts adds the making of inodes.
import { FsError } from '../../base/errno.js';
import { filesetOf, rootOf } from '../../policy/filesets.js';
import { EXCLUSIVE, NONE, SHARED } from '../../policy/leases/protocol.js';
import { RENAME_EXCHANGE, RENAME_NOREPLACE, type nameCalls } from '../../wire/calls/metadata.js';
import * as model from '../../wire/model/inode.js';
import { isDirectory, S_IFDIR, S_IFMT, timeAfter, type Attr } from '../../wire/model/inode.js';
import { keys, type Dentry, type Inode } from '../keys.js';
import type { Transaction } from '../transactions/transaction.js';
import type { Context, Operations } from './context.js';
import { eraseInode, getDirectory, getInode, requireDirectory, updateInode } from './inodes.js';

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

/** Returns the time for a change of the inode. `atNs` is when a client has made the change by itself, if it has. */
function timeOfChange({ attr: { ctimeNs } }: Inode, atNs: bigint | undefined): bigint {
  return atNs !== undefined && atNs >= ctimeNs ? atNs : timeAfter(ctimeNs);
}

/** Points the name at `to`, or removes it. Returns the directory's new attributes. */
export function setEntry(tx: Transaction, ino: number, name: string, to: Attr | undefined, atNs?: bigint): Attr {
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
  const now = timeOfChange(directory, atNs);
  return updateInode(tx, directory, { nlink, mtimeNs: now, ctimeNs: now }, { entries }).attr;
}

/** A regular file without links is left to the reaper, because some client may have it open. */
function dropLink(
  tx: Transaction,
  inode: Inode,
  { expectDirectory, atNs }: { expectDirectory: boolean; atNs?: bigint },
): Attr {
  const { ino, nlink, nameVersion } = inode.attr;
  if (isDirectory(inode.attr) !== expectDirectory) throw new FsError(expectDirectory ? 'ENOTDIR' : 'EISDIR');
  if (inode.entries > 0) throw new FsError('ENOTEMPTY');
  const dropped = updateInode(tx, inode, {
    nlink: expectDirectory ? 0 : nlink - 1,
    nameVersion: nameVersion + 1,
    ctimeNs: timeOfChange(inode, atNs),
  });
  if (dropped.attr.nlink === 0 && !inode.file) eraseInode(tx, dropped);
  if (ino === rootOf(filesetOf(ino))) tx.put(keys.fileset(filesetOf(ino)), undefined);
  return dropped.attr;
}

/** The ancestors are read in the transaction, so two renames that together would make a loop cannot both commit. */
function isWithin(tx: Transaction, ino: number, ancestor: number): boolean {
  while (ino !== ancestor && ino !== model.ROOT_INO) ino = getInode(tx, ino).parent;
  return ino === ancestor;
}

function reparent(
  tx: Transaction,
  inode: Inode,
  parent: number,
  name: string,
  atNs: bigint | undefined,
  { templates }: Context,
): Attr {
  if (isDirectory(inode.attr) && inode.parent !== parent) {
    if (isWithin(tx, parent, inode.attr.ino)) throw new FsError('EINVAL', 'a directory cannot move into itself');
    tx.afterCommit.push(() => templates.invalidate());
  }
  return updateInode(
    tx,
    inode,
    { nameVersion: inode.attr.nameVersion + 1, ctimeNs: timeOfChange(inode, atNs) },
    { parent, name },
  ).attr;
}

/** Offers the caller a lease on an inode whose names or entries it has changed. A deleted inode needs none. */
function offerChanged(tx: Transaction, attr: Attr, { caller }: Context): Attr {
  if (attr.nlink === 0) tx.offer(attr, NONE);
  else tx.offer(attr, caller.use === 'defers' && isDirectory(attr) ? EXCLUSIVE : SHARED);
  return attr;
}

function requireExpected(expected: number[] | undefined, ...entries: (Dentry | undefined)[]): void {
  if (expected?.some((ino, index) => ino !== (entries[index]?.ino ?? 0)))
    throw new FsError('ESTALE', 'another client has changed the name');
}

export const nameOperations: Operations<typeof nameCalls, 'link' | 'remove' | 'rename'> = {
  link(tx, { ino, name, target, atNs }, context) {
    if (findEntry(tx, ino, name)) throw new FsError('EEXIST');
    context.requireSpace();
    const inode = getInode(tx, target);
    if (isDirectory(inode.attr)) throw new FsError('EPERM', 'a directory cannot be linked');
    if (inode.attr.nlink === 0) throw new FsError('ESTALE', 'the file has been deleted');
    if (inode.attr.nlink >= MAX_LINKS) throw new FsError('EMLINK');
    const { attr } = updateInode(
      tx,
      inode,
      { nlink: inode.attr.nlink + 1, ctimeNs: timeOfChange(inode, atNs) },
      { parent: ino, name },
    );
    return {
      attr: offerChanged(tx, attr, context),
      parent: offerChanged(tx, setEntry(tx, ino, name, attr, atNs), context),
    };
  },

  remove(tx, { ino, name, directory, expected, atNs }, context) {
    const entry = findEntry(tx, ino, name);
    requireExpected(expected, entry);
    if (!entry) throw new FsError('ENOENT');
    const attr = dropLink(tx, getInode(tx, entry.ino), { expectDirectory: directory, atNs });
    const parent = setEntry(tx, ino, name, undefined, atNs);
    return { attr: offerChanged(tx, attr, context), parent: offerChanged(tx, parent, context) };
  },

  rename(tx, { ino, name, toIno, toName, flags, expected, atNs }, context) {
    if (![0, RENAME_NOREPLACE, RENAME_EXCHANGE].includes(flags)) throw new FsError('EINVAL', 'unsupported flags');
    const source = findEntry(tx, ino, name);
    const target = findEntry(tx, toIno, toName);
    requireExpected(expected, source, target);
    if (!source || (flags === RENAME_EXCHANGE && !target)) throw new FsError('ENOENT');
    if (flags === RENAME_NOREPLACE && target) throw new FsError('EEXIST');
    if (source.ino === target?.ino) return { changed: [] };
    const renamed = reparent(tx, getInode(tx, source.ino), toIno, toName, atNs, context);
    const changed = [renamed];
    let swapped: Attr | undefined;
    if (target) {
      const displaced = getInode(tx, target.ino);
      if (flags === RENAME_EXCHANGE) swapped = reparent(tx, displaced, ino, name, atNs, context);
      changed.push(swapped ?? dropLink(tx, displaced, { expectDirectory: isDirectory(renamed), atNs }));
    }
    changed.push(setEntry(tx, ino, name, swapped, atNs), setEntry(tx, toIno, toName, renamed, atNs));
    return { changed: changed.map((attr) => offerChanged(tx, attr, context)) };
  },
};
