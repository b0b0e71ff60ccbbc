import type { repairCalls } from '../../wire/calls/metadata.js';
import { isDirectory } from '../../wire/model/inode.js';
import { keys } from '../keys.js';
import type { Operations } from './context.js';
import { getInode, update } from './inodes.js';
import { findEntry, setEntry } from './names.js';

export const repairOperations: Operations<typeof repairCalls> = {
  setCounts(tx, { ino, version, nlink, entries }) {
    const inode = getInode(tx, ino);
    if (inode.attr.version === version) update(tx, inode, { nlink }, { entries });
    return null;
  },

  dropEntry(tx, { ino, name }) {
    const entry = findEntry(tx, ino, name);
    if (!entry || tx.get(keys.inode(entry.ino))) return null;
    // The directory's counts may be wrong as well, and are mended apart.
    tx.put(keys.dentry(ino, name), undefined);
    return null;
  },

  adopt(tx, { ino, name, orphan, version }) {
    const inode = getInode(tx, orphan);
    if (inode.attr.version !== version || findEntry(tx, ino, name)) return null;
    // A directory in a loop still has its name there.
    const oldName = keys.dentry(inode.parent, inode.name);
    if (isDirectory(inode.attr) && tx.get(oldName)?.ino === orphan) tx.put(oldName, undefined);
    setEntry(tx, ino, name, update(tx, inode, {}, { parent: ino, name }).attr);
    return null;
  },
};
