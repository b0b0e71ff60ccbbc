// Operations on inline files, whose contents are a record in the store. A new file is inline if it would get the
// default layout with one copy. It spills into objects when it grows too large or gets a hole, and never comes back.
import { EMPTY } from '../../base/buffers.js';
import { FsError } from '../../base/errno.js';
import { EXCLUSIVE } from '../../policy/leases/protocol.js';
import type { fileCalls, FileChanges, InlineWrite } from '../../wire/calls/metadata.js';
import {
  allocatedBytesFor,
  isIntact,
  MAX_INLINE_BYTES,
  withChecksums,
  withWrite,
  type Contents,
} from '../../wire/model/contents.js';
import { S_IFMT, timeAfter, withAttrs, type Attr, type FileState } from '../../wire/model/inode.js';
import { DamagedRecordError, keys } from '../keys.js';
import type { Transaction } from '../transactions/transaction.js';
import type { Context, Operations } from './context.js';
import { afterAppendsUpTo, toOpened, updateFile } from './files.js';
import { copyInode, getFile, updateInode, type FileInode } from './inodes.js';
import { dropCapability } from './xattrs.js';

const NO_CONTENTS = withChecksums(EMPTY);

/** Returns undefined if the contents are missing or damaged. */
export function intactContents(tx: Transaction, { attr }: FileInode): Contents | undefined {
  if (attr.allocatedBytes === 0) return NO_CONTENTS;
  try {
    const contents = tx.get(keys.contents(attr.ino));
    const hasItsLength = contents && allocatedBytesFor(contents.data.length) === attr.allocatedBytes;
    return hasItsLength && isIntact(contents) ? contents : undefined;
  } catch (error) {
    if (error instanceof DamagedRecordError) return undefined;
    throw error;
  }
}

/** Damaged data must not get new checksums, so only a change that replaces all of it can go ahead. */
function requireData(tx: Transaction, inode: FileInode): Buffer {
  const contents = intactContents(tx, inode);
  if (!contents) throw new FsError('EBADMSG', "the file's contents in the store fail their checksums");
  return contents.data;
}

/** Returns the file's new `allocatedBytes`. */
export function putContents(tx: Transaction, ino: number, contents: Contents): number {
  tx.put(keys.contents(ino), contents.data.length > 0 ? contents : undefined);
  return allocatedBytesFor(contents.data.length);
}

/** Cuts the contents of an inline file to at most `size` bytes. Returns its new `allocatedBytes`. */
export function truncateContents(tx: Transaction, inode: FileInode, size: number): number {
  const data = size === 0 ? EMPTY : requireData(tx, inode).subarray(0, size);
  return putContents(tx, inode.attr.ino, withChecksums(data));
}

/** Returns the fields of a file whose data is now in the objects of its layout. */
export function dropContents(tx: Transaction, { attr, file }: FileInode): Partial<FileState> {
  if (file.inline) tx.put(keys.contents(attr.ino), undefined);
  return { inline: false, corrupt: false };
}

function accepts({ attr, file }: FileInode, write: InlineWrite, context: Context): boolean {
  const end = write.offset + write.data.length;
  const isCurrent = write.generation === file.generation && (write.trimSeq ?? file.trimSeq) === file.trimSeq;
  const fits = Math.max(attr.size, end) <= MAX_INLINE_BYTES && write.offset <= attr.allocatedBytes;
  // While the contents are being migrated, they must not change.
  return file.inline && !file.move && isCurrent && fits && (end <= attr.allocatedBytes || context.hasRoomForData());
}

function applyWrite(tx: Transaction, inode: FileInode, write: InlineWrite): Partial<Attr> {
  const { offset, data, checksums, mtimeNs } = write;
  const { ino, size } = inode.attr;
  if (!isIntact(write)) throw new FsError('ERETRY', 'the data was damaged on its way');
  const replacesAll = offset === 0 && data.length >= size;
  const contents = replacesAll ? { data, checksums } : withChecksums(withWrite(requireData(tx, inode), offset, data));
  return {
    size: Math.max(size, offset + data.length),
    allocatedBytes: putContents(tx, ino, contents),
    mtimeNs,
    xattrs: dropCapability(tx, inode),
  };
}

/** Returns the inode with a client's delayed changes, for the caller to store, and whether the write is among them. */
export function withChanges(
  tx: Transaction,
  inode: FileInode,
  { write, attrs, ctimeNs }: FileChanges,
  context: Context,
): { changed: FileInode; stored: boolean } {
  let { attr, file } = inode;
  const stored = write !== null && accepts(inode, write, context);
  if (stored) {
    attr = withAttrs(attr, applyWrite(tx, inode, write));
    if (file.appendAt > 0 || file.appenders.length > 0 || file.corrupt)
      file = { ...file, ...afterAppendsUpTo(file, write.offset + write.data.length), corrupt: false };
  }
  const { mode = attr.mode, uid, gid, atimeNs, mtimeNs } = attrs ?? {};
  attr = withAttrs(attr, { mode: (attr.mode & S_IFMT) | (mode & 0o7777), uid, gid, atimeNs, mtimeNs, ctimeNs });
  return { changed: copyInode(inode, attr, { file }), stored };
}

type InlineCallName = 'commitFile' | 'prepareSpill' | 'spilledLayout' | 'checkContents';

export const inlineOperations: Operations<typeof fileCalls, InlineCallName> = {
  commitFile(tx, { ino, changes }, context) {
    const inode = getFile(tx, ino);
    const ctimeNs = changes.ctimeNs > inode.attr.ctimeNs ? changes.ctimeNs : timeAfter(inode.attr.ctimeNs);
    const { changed, stored } = withChanges(
      tx,
      inode,
      { write: changes.write, attrs: changes.attrs, ctimeNs },
      context,
    );
    const { attr, file } = updateInode(tx, inode, changed.attr, { file: changed.file });
    tx.offer(attr, EXCLUSIVE);
    return { attr, file, stored };
  },

  prepareSpill(tx, { ino }, { placer }) {
    const inode = getFile(tx, ino);
    if (!inode.file.inline) return { ...toOpened(inode), target: null };
    const layout = placer.placeSpilled();
    if (inode.attr.allocatedBytes > 0 || inode.file.move) return { ...toOpened(inode), target: layout };
    return { ...updateFile(tx, inode, { layout, ...dropContents(tx, inode) }), target: null };
  },

  spilledLayout: (_tx, _args, { placer }) => placer.placeSpilled(),

  checkContents(tx, { ino }) {
    const inode = getFile(tx, ino);
    if (!inode.file.inline) return toOpened(inode);
    const corrupt = !intactContents(tx, inode);
    const isKnown = corrupt === inode.file.corrupt && !inode.file.checkDue;
    return isKnown ? toOpened(inode) : updateFile(tx, inode, { corrupt, checkDue: false });
  },
};
