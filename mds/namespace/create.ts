// The making of inodes. Either the server makes one when a client asks, or it commits one that the client has already
// made under an exclusive lease on the directory, with a number that it had reserved.
import { codeOf, FsError } from '../../base/errno.js';
import { filesetOf, rootOf } from '../../policy/filesets.js';
import { hasMultipleCopies } from '../../policy/layout/file-layout.js';
import { EXCLUSIVE, SHARED } from '../../policy/leases/protocol.js';
import type { nameCalls } from '../../wire/calls/metadata.js';
import {
  inheritFrom,
  isDirectory,
  isRegular,
  MAX_TARGET_BYTES,
  newFileState,
  type FileState,
} from '../../wire/model/inode.js';
import { keys, type Inode } from '../keys.js';
import type { Context, Operations } from './context.js';
import { withChanges } from './inline.js';
import { getDirectory, newInode, putInode, type FileInode } from './inodes.js';
import { findEntry, setEntry } from './names.js';
import type { Inherited } from './templates.js';

function newFile(
  inherited: Inherited,
  { write, inline }: { write: boolean; inline: boolean },
  context: Context,
): FileState {
  const { placer } = context;
  if (inline && placer.allowsInline(inherited) && context.hasRoomForData()) return newFileState();
  const layout = placer.place(inherited);
  return newFileState(layout, write && hasMultipleCopies(layout) ? [context.session] : []);
}

/** Returns whether the store has space. An inode that a program already uses is taken even if it has not. */
function checkSpace({ requireSpace }: Context, alreadyMade: boolean): boolean {
  try {
    requireSpace();
    return true;
  } catch (error) {
    if (alreadyMade && codeOf(error) === 'ENOSPC') return false;
    throw error;
  }
}

export const createOperations: Operations<typeof nameCalls, 'create' | 'reserveInodes'> = {
  reserveInodes: (tx, { ino, count }, { numbers }) => numbers.reserveInodes(tx, filesetOf(ino), count),

  create(tx, args, context) {
    const { ino, name, target, made, changes } = args;
    const { numbers, templates, caller } = context;
    if (findEntry(tx, ino, name)) throw new FsError('EEXIST');
    const hasSpace = checkSpace(context, made !== null);
    if (target !== null && target.length > MAX_TARGET_BYTES) throw new FsError('ENAMETOOLONG');
    const directory = getDirectory(tx, ino);
    const file = isRegular(args) ? newFile(templates.inherited(ino, tx), args, context) : null;
    const learner = templates.learnerFor(ino, tx);

    if (made && (filesetOf(made.ino) !== filesetOf(ino) || tx.get(keys.inode(made.ino))))
      throw new FsError('EINVAL', `inode ${made.ino} is not free`);
    // A subdirectory of a spread directory becomes the root of a new file set, as long as numbers are left.
    const fileset = !made && directory.spread && isDirectory(args) ? numbers.allocateFileset(tx) : undefined;
    const number = made?.ino ?? (fileset === undefined ? numbers.allocateInode(tx, filesetOf(ino)) : rootOf(fileset));
    let inode: Inode = newInode(number, inheritFrom(directory.attr, args), ino, name, made?.atNs);
    inode.file = file;
    inode.target = target;
    if (target !== null) inode.attr.size = target.length;
    let stored = false;
    if (file && changes) ({ changed: inode, stored } = withChanges(tx, inode as FileInode, changes, context));

    if (fileset === undefined) putInode(tx, undefined, inode);
    else {
      // The new file set may belong to another server, but that server cannot have cached anything of it yet.
      tx.putUnclaimed(keys.inode(number), inode);
      tx.putUnclaimed(keys.fileset(fileset), true);
    }
    const parent = setEntry(tx, ino, name, inode.attr, made?.atNs);

    // A client may make no files by itself if they could not be stored, or if their requests must be recorded.
    const mayMakeMore = hasSpace && learner === null;
    const wantsParent = file !== null || caller.use === 'defers';
    tx.offer(parent, mayMakeMore && wantsParent ? EXCLUSIVE : SHARED, { endsExclusive: !mayMakeMore });
    tx.offer(inode.attr, file || (mayMakeMore && isDirectory(args)) ? EXCLUSIVE : SHARED);
    return { attr: inode.attr, file: inode.file, parent, learner: file ? learner : null, stored };
  },
};
