import { FsError } from '../../base/errno.js';
import { S_ISGID, type Attr } from '../../wire/model/inode.js';
import type { Client } from '../core/client.js';
import { idOf, integer, modeOf, timeNsOf, type Mode, type TimeLike } from './arguments.js';
import type { User } from './user.js';

export interface Actor {
  client: Client;
  user: User;
}

export async function chmod({ client, user }: Actor, attr: Attr, mode: Mode): Promise<void> {
  const bits = modeOf(mode);
  user.requireOwner(attr);
  await client.namespace.setattr(attr.ino, { mode: user.actsInGroup(attr.gid) ? bits : bits & ~S_ISGID });
}

export async function chown({ client, user }: Actor, attr: Attr, owner: number, group: number): Promise<void> {
  const [uid, gid] = [idOf('uid', owner), idOf('gid', group)];
  if ((uid ?? gid) !== undefined) user.requireOwner(attr);
  if (uid !== undefined && uid !== attr.uid && !user.isRoot) throw new FsError('EPERM');
  if (gid !== undefined && gid !== attr.gid && !user.actsInGroup(gid)) throw new FsError('EPERM');
  const ids = { ...(uid !== undefined && { uid }), ...(gid !== undefined && { gid }) };
  await client.namespace.setattr(attr.ino, { ...ids, dropSetId: user.actsAsOwner(attr) });
}

export async function utimes({ client, user }: Actor, attr: Attr, atime: TimeLike, mtime: TimeLike): Promise<void> {
  const times = { atimeNs: timeNsOf('atime', atime), mtimeNs: timeNsOf('mtime', mtime) };
  user.requireOwner(attr);
  await client.namespace.setattr(attr.ino, times);
}

/** The caller has checked that the file may be written. As in Node, a negative length means 0. */
export async function resize({ client, user }: Actor, ino: number, length: number): Promise<void> {
  const size = Math.max(0, integer('length', length, Number.MIN_SAFE_INTEGER));
  await client.namespace.setattr(ino, { size, dropSetId: !user.isRoot });
}
