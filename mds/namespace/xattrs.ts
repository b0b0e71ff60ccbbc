// Operations on extended attributes.
import { FsError } from '../../base/errno.js';
import { SHARED } from '../../policy/leases/protocol.js';
import { sum } from '../../policy/numbers.js';
import { XATTR_CREATE, XATTR_REPLACE, type attributeCalls } from '../../wire/calls/metadata.js';
import { CAPABILITY_XATTR, MAX_XATTR_VALUE_BYTES } from '../../wire/model/inode.js';
import { keys, type Inode } from '../keys.js';
import type { Transaction } from '../transactions/transaction.js';
import type { Operations } from './context.js';
import { getInode, updateWithCtime } from './inodes.js';

const MAX_XATTR_TOTAL_BYTES = 256 << 10;
/** The kernel's limit on the list of names. */
const MAX_XATTR_NAMES_BYTES = 64 << 10;

function xattrsOf(tx: Transaction, inode: Inode): [string, Buffer][] {
  return inode.attr.xattrs === 0 ? [] : (tx.get(keys.xattrs(inode.attr.ino)) ?? []);
}

/** Returns the new count of extended attributes, which the caller stores in the inode. */
function putXattrs(tx: Transaction, inode: Inode, xattrs: [string, Buffer][]): number {
  tx.put(keys.xattrs(inode.attr.ino), xattrs.length > 0 ? xattrs : undefined);
  return xattrs.length;
}

/** A file loses its capabilities when its contents or its owner change. Returns the new count of attributes. */
export function dropCapability(tx: Transaction, inode: Inode): number {
  const kept = xattrsOf(tx, inode).filter(([name]) => name !== CAPABILITY_XATTR);
  return kept.length === inode.attr.xattrs ? kept.length : putXattrs(tx, inode, kept);
}

export const xattrOperations: Operations<typeof attributeCalls, 'getXattr' | 'listXattrs' | 'setXattr'> = {
  getXattr: (tx, { ino, name }) => xattrsOf(tx, getInode(tx, ino)).find(([key]) => key === name)?.[1] ?? null,
  listXattrs: (tx, { ino }) => xattrsOf(tx, getInode(tx, ino)).map(([name]) => name),

  setXattr(tx, { ino, name, value, flags }, { requireSpace }) {
    const inode = getInode(tx, ino);
    const xattrs = xattrsOf(tx, inode).filter(([key]) => key !== name);
    const existed = xattrs.length < inode.attr.xattrs;
    if (existed && flags & XATTR_CREATE) throw new FsError('EEXIST');
    if (!existed && (flags & XATTR_REPLACE || !value)) throw new FsError('ENODATA');
    if (value) {
      if (value.length > MAX_XATTR_VALUE_BYTES) throw new FsError('E2BIG');
      requireSpace();
      xattrs.push([name, value]);
    }
    const namesBytes = sum(xattrs, ([key]) => key.length + 1);
    const totalBytes = namesBytes + sum(xattrs, ([, each]) => each.length);
    if (namesBytes > MAX_XATTR_NAMES_BYTES || totalBytes > MAX_XATTR_TOTAL_BYTES) throw new FsError('ENOSPC');
    const { attr } = updateWithCtime(tx, inode, { xattrs: putXattrs(tx, inode, xattrs) });
    tx.offer(attr, SHARED);
    return attr;
  },
};
