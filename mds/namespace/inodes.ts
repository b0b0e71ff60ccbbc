// Reads and writes inodes in a transaction. `putInode` also maintains the store's indexes of pending work.
import { FsError } from '../../base/errno.js';
import {
  isDirectory,
  newAttr,
  nowNs,
  timeAfter,
  withAttrs,
  type Attr,
  type FileState,
} from '../../wire/model/inode.js';
import { keys, type Inode } from '../keys.js';
import type { Transaction } from '../transactions/transaction.js';

export type FileInode = Inode & { file: FileState };

export function newInode(
  ino: number,
  fields: Pick<Attr, 'mode' | 'uid' | 'gid' | 'rdev'>,
  parent: number,
  name: string,
  atNs = nowNs(),
): Inode {
  // The order of the fields matches `SHAPES` in keys.ts, which keeps the stored record small.
  return {
    attr: newAttr(ino, fields, atNs),
    parent,
    name,
    entries: 0,
    spread: false,
    template: null,
    target: null,
    file: null,
  };
}

/** Fails with ESTALE if the inode does not exist, which makes the kernel look the name up again. */
export function getInode(tx: Transaction, ino: number): Inode {
  const inode = tx.get(keys.inode(ino));
  if (!inode) throw new FsError('ESTALE', `inode ${ino} has been deleted`);
  return inode;
}

export function getDirectory(tx: Transaction, ino: number): Inode {
  const inode = getInode(tx, ino);
  if (!isDirectory(inode.attr)) throw new FsError('ENOTDIR');
  return inode;
}

/** Fails unless the inode exists. */
export function requireInode(tx: Transaction, ino: number): void {
  getInode(tx, ino);
}

/** Fails unless the inode exists and is a directory. */
export function requireDirectory(tx: Transaction, ino: number): void {
  getDirectory(tx, ino);
}

export function getFile(tx: Transaction, ino: number): FileInode {
  const inode = getInode(tx, ino);
  if (!inode.file) throw new FsError(isDirectory(inode.attr) ? 'EISDIR' : 'EINVAL', 'not a regular file');
  return inode as FileInode;
}

function needsReaper({ attr, file }: Inode): boolean {
  return file !== null && (attr.nlink === 0 || file.retired.length > 0 || file.writers.length > 0);
}

function needsKeeper({ attr, file }: Inode): boolean {
  if (file === null || attr.nlink === 0) return false;
  return file.move !== null || file.checkDue || file.labelDue || file.layout.objects.some(({ stale }) => stale);
}

export function hasFault({ attr, file }: Inode): boolean {
  return file !== null && attr.nlink > 0 && (file.corrupt || file.layout.objects.some(({ fault }) => fault !== null));
}

/** Returns a copy with other attributes, and with the fields of `rest`. Like `withAttrs`, it avoids a spread. */
export function copyInode<T extends Inode>(old: T, attr: Attr, rest?: Partial<T>): T {
  const { parent, name, entries, spread, template, target, file } = old;
  const inode: Inode = { attr, parent, name, entries, spread, template, target, file };
  return (rest ? Object.assign(inode, rest) : inode) as T;
}

/** `attr` must be a new copy, because this sets its version. */
function putNextVersion<T extends Inode>(tx: Transaction, old: T, attr: Attr, rest?: Partial<T>): T {
  attr.version = old.attr.version + 1;
  const inode = copyInode(old, attr, rest);
  putInode(tx, old, inode);
  return inode;
}

/** Replaces `old` by a copy with the given fields, and keeps the indexes of pending work in step. */
export function updateInode<T extends Inode>(tx: Transaction, old: T, attr: Partial<Attr>, rest?: Partial<T>): T {
  return putNextVersion(tx, old, withAttrs(old.attr, attr), rest);
}

/** Like `updateInode`, but also advances `ctime`. */
export function updateWithCtime<T extends Inode>(tx: Transaction, old: T, attr: Partial<Attr>, rest?: Partial<T>): T {
  const changed = withAttrs(old.attr, attr);
  changed.ctimeNs = attr.ctimeNs ?? timeAfter(old.attr.ctimeNs);
  return putNextVersion(tx, old, changed, rest);
}

/** Each index lists the inodes that meet its condition, so that background work need not scan all inodes. */
const INDEXES = [
  { key: keys.reap, includes: needsReaper },
  { key: keys.unsettled, includes: needsKeeper },
  { key: keys.faulty, includes: hasFault },
];

/** Stores the inode and updates the indexes. `old` is undefined for a new inode. */
export function putInode(tx: Transaction, old: Inode | undefined, inode: Inode): void {
  const { ino } = inode.attr;
  tx.put(keys.inode(ino), inode);
  for (const { key, includes } of INDEXES) {
    const wasListed = old !== undefined && includes(old);
    const isListed = includes(inode);
    if (isListed !== wasListed) tx.put(key(ino), isListed ? true : undefined);
  }
}

/** Deletes an inode that has no links, with the records that belong to it. */
export function eraseInode(tx: Transaction, inode: Inode): void {
  const { ino, xattrs } = inode.attr;
  tx.put(keys.inode(ino), undefined);
  if (xattrs > 0) tx.put(keys.xattrs(ino), undefined);
  if (inode.template) tx.put(keys.workload(ino), undefined);
  if (inode.file) tx.put(keys.locks(ino), undefined);
  if (inode.file?.inline) tx.put(keys.contents(ino), undefined);
  if (needsReaper(inode)) tx.put(keys.reap(ino), undefined);
}
