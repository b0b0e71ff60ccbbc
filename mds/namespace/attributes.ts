// Operations on one inode's attributes and layout template.
import { FsError } from '../../base/errno.js';
import { layoutProblem } from '../../policy/layout/layout.js';
import { EXCLUSIVE, SHARED } from '../../policy/leases/protocol.js';
import type { attributeCalls } from '../../wire/calls/metadata.js';
import { isDirectory, S_IFMT, timeAfter, withoutSetId, type Attr } from '../../wire/model/inode.js';
import { keys, type Inode } from '../keys.js';
import type { Transaction } from '../transactions/transaction.js';
import type { Operations } from './context.js';
import { truncateContents } from './inline.js';
import {
  getDirectory,
  getFile,
  getInode,
  requireDirectory,
  updateInode,
  updateWithCtime,
  type FileInode,
} from './inodes.js';
import { dropCapability } from './xattrs.js';

/**
 * Records a truncation in the file's state. Inline contents are cut here, and objects afterwards by a client. Growing a
 * file truncates nothing, because other clients may have written beyond the size that the server knows. The sequence
 * number comes from the clock, because the objects may have seen a truncation that the store has forgotten in a power
 * loss.
 */
function resize(tx: Transaction, inode: FileInode, size: number, changes: Partial<Attr>): Partial<Inode> {
  const { attr, file } = inode;
  if (size > attr.size) return {};
  const trimSeq = Math.max(file.trimSeq + 1, Date.now());
  // If an earlier truncation has not reached the objects yet, the smaller size applies.
  const trimTo = file.inline ? null : Math.min(size, file.trimTo ?? size);
  if (file.inline) changes.allocatedBytes = truncateContents(tx, inode, size);
  const lastTrim = { after: file.trimSeq, size };
  return { file: { ...file, trimSeq, trimTo, lastTrim, appendAt: 0, appenders: [], corrupt: false } };
}

type AttributeCallName = 'getattr' | 'setattr' | 'describe' | 'templateFor' | 'setTemplate' | 'setSpread';

export const attributeOperations: Operations<typeof attributeCalls, AttributeCallName> = {
  getattr(tx, { ino }) {
    const { attr } = getInode(tx, ino);
    tx.offer(attr, SHARED);
    return attr;
  },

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
    const resized = size === undefined ? {} : resize(tx, getFile(tx, ino), size, changes);
    const { attr, file } = updateWithCtime(tx, inode, changes, resized);
    tx.offer(attr, size === undefined ? SHARED : EXCLUSIVE);
    return { attr, file };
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
