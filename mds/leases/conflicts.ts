// Decides which leases a transaction's changes conflict with.
import { ACCESS, NONE, type Level } from '../../policy/leases/protocol.js';
import type { Attr } from '../../wire/model/inode.js';
import { keys, PREFIX, type Inode } from '../keys.js';
import type { Change, Source } from '../transactions/transaction.js';

/** Every change to what clients cache, such as entries or contents, also changes the inode's own record. */
export function changesInode({ key }: Change): boolean {
  return key.startsWith(PREFIX.inode);
}

function hasSameAccess(a: Attr, b: Attr): boolean {
  return (
    a.mode === b.mode && a.uid === b.uid && a.gid === b.gid && a.nameVersion === b.nameVersion && a.xattrs === b.xattrs
  );
}

/** Returns the highest level that other clients may keep through a change of an inode's record. */
export function levelKeptThrough({ home, record }: Change, source: Source): Level {
  const before = source.read(keys.inode(home));
  const after = record as Inode | undefined;
  return before && after && hasSameAccess(before.attr, after.attr) ? ACCESS : NONE;
}
