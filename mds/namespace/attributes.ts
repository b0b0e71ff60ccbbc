// Operations on one inode's attributes, extended attributes and layout template.
import { FsError } from '../../base/errno.js';
import { layoutProblem } from '../../policy/layout/layout.js';
import { sum } from '../../policy/numbers.js';
import { XATTR_CREATE, XATTR_REPLACE, type attributeCalls } from '../../wire/calls/metadata.js';
import type { Attr } from '../../wire/model/inode.js';
import {
  CAPABILITY_XATTR,
  isDirectory,
  MAX_XATTR_VALUE_BYTES,
  S_IFMT,
  timeAfter,
  withoutSetId,
} from '../../wire/model/inode.js';
import { keys, type Inode } from '../keys.js';
import type { Transaction } from '../transactions/transaction.js';
import type { Operations } from './context.js';
import {
  getDirectory,
  getFile,
  getInode,
  requireDirectory,
  updateInode,
  updateWithCtime,
  type FileInode,
} from './inodes.js';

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

/**
 * Records a truncation in the file's state; a client then applies it to the objects. Growing a file truncates nothing,
 * because other clients may have written beyond the size that the server knows. The sequence number comes from the
 * clock, because the objects may have seen a truncation that the store has forgotten in a power loss.
 */
function fileStateAfterResize({ attr, file }: FileInode, size: number): Partial<Inode> {
  if (size > attr.size) return {};
  const trimSeq = Math.max(file.trimSeq + 1, Date.now());
  // If an earlier truncation has not reached the objects yet, the smaller size applies.
  const trimTo = Math.min(size, file.trimTo ?? size);
  const lastTrim = { after: file.trimSeq, size };
  return { file: { ...file, trimSeq, trimTo, lastTrim, appendAt: 0, appenders: [] } };
}

export const attributeOperations: Operations<Omit<typeof attributeCalls, 'learn'>> = {
  getattr: (tx, { ino }) => getInode(tx, ino).attr,

  setattr(tx, { ino, mode, uid, gid, size, atimeNs, mtimeNs, dropSetId }) {
    const inode = getInode(tx, ino);
    const now = timeAfter(inode.attr.ctimeNs);
    const changes: Partial<Attr> = { ctimeNs: now };
    if (dropSetId && !isDirectory(inode.attr)) changes.mode = withoutSetId(inode.attr.mode);
    if (mode !== undefined) changes.mode = (inode.attr.mode & S_IFMT) | (mode & 0o7777);
    if (uid !== undefined) changes.uid = uid;
    if (gid !== undefined) changes.gid = gid;
    if (size !== undefined) Object.assign(changes, { size, mtimeNs: now });
    if (atimeNs !== undefined) changes.atimeNs = atimeNs === 'now' ? now : atimeNs;
    if (mtimeNs !== undefined) changes.mtimeNs = mtimeNs === 'now' ? now : mtimeNs;
    const changesOwnerOrSize = uid !== undefined || gid !== undefined || size !== undefined;
    if (changesOwnerOrSize && inode.file) changes.xattrs = dropCapability(tx, inode);
    const resized = size === undefined ? {} : fileStateAfterResize(getFile(tx, ino), size);
    const { attr, file } = updateWithCtime(tx, inode, changes, resized);
    return { attr, file: size === undefined ? null : file };
  },

  readlink(tx, { ino }) {
    const { target } = getInode(tx, ino);
    if (target === null) throw new FsError('EINVAL', 'not a symbolic link');
    return target;
  },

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
    return updateWithCtime(tx, inode, { xattrs: putXattrs(tx, inode, xattrs) }).attr;
  },

  describe(tx, { ino }) {
    const { attr, file, parent, name, entries, spread, template } = getInode(tx, ino);
    return { attr, file, parent, name, entries, spread, template };
  },

  templateFor(tx, { ino }, { templates, placer }) {
    requireDirectory(tx, ino);
    const inherited = templates.inherited(ino);
    const { regions, copies, reason } = placer.plan(inherited);
    return { ...inherited, regions, copies, reason };
  },

  setTemplate(tx, { ino, template }) {
    const problem = template?.regions && layoutProblem(template.regions);
    if (problem) throw new FsError('EINVAL', problem);
    updateInode(tx, getDirectory(tx, ino), {}, { template });
    tx.put(keys.workload(ino), undefined);
    return null;
  },

  setSpread(tx, { ino, spread }) {
    updateInode(tx, getDirectory(tx, ino), {}, { spread });
    return null;
  },
};
