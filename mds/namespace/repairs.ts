// Operations for `fsck --repair` and for restores. A repair does nothing if its inode has changed since it was
// examined.
import { filesetOf } from '../../policy/filesets.js';
import { allocatedBytesOf } from '../../policy/layout/file-layout.js';
import type { repairCalls } from '../../wire/calls/metadata.js';
import { isDirectory, newFileState, S_IFREG } from '../../wire/model/inode.js';
import { keys } from '../keys.js';
import type { Transaction } from '../transactions/transaction.js';
import type { Operations } from './context.js';
import { updateFile } from './files.js';
import { dropContents, putContents } from './inline.js';
import { getFile, getInode, newInode, putInode, updateInode } from './inodes.js';
import { findEntry, setEntry } from './names.js';
import { dropCapability } from './xattrs.js';

/** Leaves the directory's counts as they are. Its version rises, which recalls the leases on its entries. */
function removeEntryOnly(tx: Transaction, ino: number, name: string): void {
  tx.put(keys.dentry(ino, name), undefined);
  const directory = tx.get(keys.inode(ino));
  if (directory) updateInode(tx, directory, {});
}

export const repairOperations: Operations<typeof repairCalls> = {
  setCounts(tx, { ino, version, nlink, entries }) {
    const inode = getInode(tx, ino);
    if (inode.attr.version === version) updateInode(tx, inode, { nlink }, { entries });
    return null;
  },

  dropEntry(tx, { ino, name }) {
    const entry = findEntry(tx, ino, name);
    if (!entry || tx.get(keys.inode(entry.ino))) return null;
    // The directory's counts may be wrong as well, but `setCounts` repairs those.
    removeEntryOnly(tx, ino, name);
    return null;
  },

  adopt(tx, { ino, name, orphan, version }) {
    const inode = getInode(tx, orphan);
    if (inode.attr.version !== version || findEntry(tx, ino, name)) return null;
    // A directory that is part of a detached loop still has an entry in that loop, which must go.
    const oldName = keys.dentry(inode.parent, inode.name);
    if (isDirectory(inode.attr) && tx.get(oldName)?.ino === orphan) removeEntryOnly(tx, inode.parent, inode.name);
    setEntry(
      tx,
      ino,
      name,
      updateInode(tx, getInode(tx, orphan), { nameVersion: inode.attr.nameVersion + 1 }, { parent: ino, name }).attr,
    );
    return null;
  },

  recreate(tx, { ino, name, orphan, mode, uid, gid, facts: { size, mtimeNs, ...facts } }) {
    if (tx.get(keys.inode(orphan)) || findEntry(tx, ino, name)) return false;
    const inode = newInode(orphan, { mode: S_IFREG | (mode & 0o777), uid, gid, rdev: 0 }, ino, name);
    inode.file = { ...newFileState(facts.layout, []), ...facts, mayDiffer: true };
    Object.assign(inode.attr, { size, mtimeNs, allocatedBytes: allocatedBytesOf(facts.layout) });
    putInode(tx, undefined, inode);
    setEntry(tx, ino, name, inode.attr);
    return true;
  },

  restoreContents(tx, { ino, attr: { size, mtimeNs, ctimeNs }, contents }) {
    const inode = tx.get(keys.inode(ino));
    if (!inode?.file?.inline || inode.file.move || inode.attr.ctimeNs >= ctimeNs) return null;
    const attr = {
      size,
      mtimeNs,
      ctimeNs,
      allocatedBytes: putContents(tx, ino, contents),
      xattrs: dropCapability(tx, inode),
    };
    updateInode(tx, inode, attr, { file: { ...inode.file, corrupt: false } });
    return null;
  },

  recreateInline(tx, { ino, name, attr: { ino: orphan, mode, uid, gid, size, mtimeNs }, contents }) {
    if (tx.get(keys.inode(orphan)) || findEntry(tx, ino, name)) return null;
    const inode = newInode(orphan, { mode: S_IFREG | (mode & 0o777), uid, gid, rdev: 0 }, ino, name);
    inode.file = newFileState();
    Object.assign(inode.attr, { size, mtimeNs, allocatedBytes: putContents(tx, orphan, contents) });
    putInode(tx, undefined, inode);
    setEntry(tx, ino, name, inode.attr);
    return null;
  },

  /** The objects of the old layout are not retired: that would delete data on the word of an outdated namespace. */
  relocate(tx, { ino, version, facts: { size, mtimeNs, ...facts } }) {
    const inode = getFile(tx, ino);
    if (inode.attr.version !== version) return false;
    const inUse = new Set(facts.layout.objects.map(({ id }) => id));
    const retired = inode.file.retired.filter(({ id }) => !inUse.has(id));
    // It is not known who has written the file since the backup, or whether they finished, so the copies may differ.
    const reset = { move: null, retired, appendAt: 0, appenders: [], mayDiffer: true };
    const ctimeNs = mtimeNs > inode.attr.ctimeNs ? mtimeNs : inode.attr.ctimeNs;
    // An inline file whose objects have been found has spilled since the backup.
    const spilled = facts.layout.objects.length > 0 ? dropContents(tx, inode) : {};
    updateFile(tx, inode, { ...facts, ...reset, ...spilled }, { size, mtimeNs, ctimeNs });
    return true;
  },

  skipNumbers(tx, { ino, margin, highestFileset }, { numbers }) {
    numbers.skipInodes(tx, filesetOf(ino), ino, margin);
    if (highestFileset !== null) numbers.skipFilesets(tx, highestFileset, margin);
    return null;
  },
};
