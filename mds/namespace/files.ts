// Operations on a regular file that a client is using: opens, appends, and reports of what it has done to the objects.
// wire/model/inode.ts explains the fields of a file's state.
import { FsError } from '../../base/errno.js';
import { allocatedBytesOf, goodCopiesOf, hasMultipleCopies, type FileLayout } from '../../policy/layout/file-layout.js';
import { EXCLUSIVE, SHARED } from '../../policy/leases/protocol.js';
import type { fileCalls, Opened, Usage } from '../../wire/calls/metadata.js';
import { MAX_FILE_BYTES, timeAfter, type Attr, type FileState } from '../../wire/model/inode.js';
import type { Transaction } from '../transactions/transaction.js';

import type { Operations } from './context.js';
import { getFile, hasFault, updateInode, type FileInode } from './inodes.js';
import { dropCapability } from './xattrs.js';

export function toOpened({ attr, file }: FileInode): Opened {
  return { attr, file };
}

export function updateFile(tx: Transaction, inode: FileInode, file: Partial<FileState>, attr?: Partial<Attr>): Opened {
  const inline = file.inline ?? inode.file.inline;
  const allocatedBytes = file.layout && !inline ? allocatedBytesOf(file.layout) : inode.attr.allocatedBytes;
  return toOpened(updateInode(tx, inode, { ...attr, allocatedBytes }, { file: { ...inode.file, ...file } }));
}

/** Merges reported usage into the layout. Writers report out of order, so only an `exact` report may lower a size. */
export function withUsage(layout: FileLayout, usage: Usage, { exact }: { exact: boolean }): FileLayout {
  const byId = new Map(usage.map((reported) => [reported.id, reported]));
  const objects = layout.objects.map((object) => {
    const reported = byId.get(object.id);
    if (!reported) return object;
    return {
      ...object,
      allocatedBytes: exact ? reported.allocatedBytes : Math.max(reported.allocatedBytes, object.allocatedBytes),
      written: object.written || reported.written,
      version: Math.max(object.version, reported.version),
    };
  });
  return { ...layout, objects };
}

/**
 * Marks an object as stale. Returns `layout` itself if the object is stale already, or is a stripe's last good copy.
 */
export function withStale(layout: FileLayout, id: number, missedFrom: number): FileLayout {
  if (!layout.objects.some((object) => object.id === id && !object.stale)) return layout;
  const objects = layout.objects.map((object) =>
    object.id === id ? { ...object, stale: true, missedFrom, fault: null } : object,
  );
  const next = { ...layout, objects };
  const readable = next.regions.every(({ stripes }) =>
    stripes.every((stripe) => goodCopiesOf(next, stripe).length > 0),
  );
  return readable ? next : layout;
}

/** Makes healing compare the stale copies in full. Use it when the good copies may not have tracked every change. */
export function withoutChangeTracking(layout: FileLayout): FileLayout {
  return { ...layout, objects: layout.objects.map((object) => ({ ...object, missedFrom: 0 })) };
}

/** A write or a truncation may have replaced the damaged data, so a file with a fault is checked again. */
const recheckFaults = (inode: FileInode): Partial<FileState> => (hasFault(inode) ? { checkDue: true } : {});

/** Ends the reservations of appends once the writes have reached their `end`. */
export function afterAppendsUpTo(file: FileState, end: number): Partial<FileState> {
  return end >= file.appendAt ? { appendAt: 0, appenders: [] } : {};
}

type FileCallName = 'open' | 'closeWriter' | 'recordWrites' | 'recordTruncate' | 'append' | 'recordFence';

export const fileOperations: Operations<typeof fileCalls, FileCallName> = {
  open(tx, { ino, write, alreadyOpen, exclusive }, { session, templates }) {
    const inode = getFile(tx, ino);
    const { attr, file } = inode;
    if (attr.nlink === 0 && !alreadyOpen) throw new FsError('ESTALE', 'the file has been deleted');
    const learner = templates.learnerFor(inode.parent);
    const isNewWriter = write && hasMultipleCopies(file.layout) && !file.writers.includes(session);
    // Overlapping writes of two clients may reach the copies in different orders.
    const mayDiffer = file.mayDiffer || file.writers.length > 0;
    const opened = isNewWriter ? updateFile(tx, inode, { writers: [...file.writers, session], mayDiffer }) : inode;
    tx.offer(opened.attr, exclusive ? EXCLUSIVE : SHARED);
    return { attr: opened.attr, file: opened.file, learner };
  },

  closeWriter(tx, { ino }, { session }) {
    const inode = getFile(tx, ino);
    updateFile(tx, inode, { writers: inode.file.writers.filter((writer) => writer !== session) });
    return null;
  },

  recordWrites(tx, { ino, size: reportedSize, trimSeq, mtimeNs, ctimeNs: changedNs, usage, exact }) {
    const inode = getFile(tx, ino);
    // A size from before the latest truncation must not grow the file again.
    const size = trimSeq === null || trimSeq === inode.file.trimSeq ? reportedSize : 0;
    const ctimeNs = changedNs > inode.attr.ctimeNs ? changedNs : timeAfter(inode.attr.ctimeNs);
    const attr = { size: Math.max(size, inode.attr.size), mtimeNs, ctimeNs, xattrs: dropCapability(tx, inode) };
    const appendsDone = afterAppendsUpTo(inode.file, size);
    const layout = withUsage(inode.file.layout, usage, { exact });
    const updated = updateFile(tx, inode, { layout, ...appendsDone, ...recheckFaults(inode) }, attr);
    tx.offer(updated.attr, SHARED);
    return updated;
  },

  recordTruncate(tx, { ino, seq, usage }) {
    const inode = getFile(tx, ino);
    if (seq !== inode.file.trimSeq || inode.file.trimTo === null) return toOpened(inode);
    return updateFile(tx, inode, {
      trimTo: null,
      layout: withUsage(inode.file.layout, usage, { exact: true }),
      ...recheckFaults(inode),
    });
  },

  recordFence(tx, { ino, generation }) {
    const inode = getFile(tx, ino);
    return generation === inode.file.generation ? updateFile(tx, inode, { fenceDue: false }) : toOpened(inode);
  },

  append(tx, { ino, bytes, atLeast, trimSeq }, { session, sessions }) {
    const inode = getFile(tx, ino);
    if (trimSeq !== inode.file.trimSeq) return null;
    // If all clients that reserved bytes have died, those bytes will never be written, and are reserved again.
    const appenders = inode.file.appenders.filter((appender) => sessions.isLive(appender));
    const offset = Math.max(inode.attr.size, atLeast, appenders.length > 0 ? inode.file.appendAt : 0);
    if (offset + bytes > MAX_FILE_BYTES) throw new FsError('EFBIG');
    const reserved = { appendAt: offset + bytes, appenders: [...new Set([...appenders, session])] };
    const updated = updateFile(tx, inode, reserved);
    tx.offer(updated.attr, EXCLUSIVE);
    return { ...updated, offset };
  },
};
