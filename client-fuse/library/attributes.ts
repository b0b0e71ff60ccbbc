// Changes of attributes, with the permission checks that the kernel would make.
import { FsError } from '../../base/errno.js';
import { S_ISGID, type Attr } from '../../wire/model/inode.js';
import type { Client } from '../core/client.js';
import type { AttrChanges } from '../core/namespace.js';
import { checkInteger, idOf, modeOf, timeNsOf, type Mode, type TimeLike } from './arguments.js';
import type { User } from './user.js';

/** The client that makes a call, and the user for whom it does so. */
export interface CallContext {
  client: Client;
  user: User;
}

export async function chmod({ client, user }: CallContext, attr: Attr, mode: Mode): Promise<void> {
  const bits = modeOf(mode);
  user.requireOwner(attr);
  await client.namespace.setattr(attr.ino, { mode: user.isInGroupOrRoot(attr.gid) ? bits : bits & ~S_ISGID });
}

export async function chown({ client, user }: CallContext, attr: Attr, owner: number, group: number): Promise<void> {
  const uid = idOf('uid', owner);
  const gid = idOf('gid', group);
  if (uid !== undefined || gid !== undefined) user.requireOwner(attr);
  if (uid !== undefined && uid !== attr.uid && !user.isRoot) throw new FsError('EPERM');
  if (gid !== undefined && gid !== attr.gid && !user.isInGroupOrRoot(gid)) throw new FsError('EPERM');
  const changes: AttrChanges = { dropSetId: user.isOwnerOrRoot(attr) };
  if (uid !== undefined) changes.uid = uid;
  if (gid !== undefined) changes.gid = gid;
  await client.namespace.setattr(attr.ino, changes);
}

export async function utimes(
  { client, user }: CallContext,
  attr: Attr,
  atime: TimeLike,
  mtime: TimeLike,
): Promise<void> {
  const times = { atimeNs: timeNsOf('atime', atime), mtimeNs: timeNsOf('mtime', mtime) };
  user.requireOwner(attr);
  await client.namespace.setattr(attr.ino, times);
}

/** Write permission must already have been checked. As in Node, a negative length means 0. */
export async function truncate({ client, user }: CallContext, ino: number, length: number): Promise<void> {
  const size = Math.max(0, checkInteger('length', length, Number.MIN_SAFE_INTEGER));
  await client.namespace.setattr(ino, { size, dropSetId: !user.isRoot });
}
