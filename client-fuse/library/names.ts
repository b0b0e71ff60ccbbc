import { constants } from 'node:fs';
import { FsError } from '../../base/errno.js';
import { RENAME_EXCHANGE, RENAME_NOREPLACE, type Entry } from '../../wire/calls/metadata.js';
import * as inode from '../../wire/model/inode.js';
import { isDirectory, isRegular, type Attr } from '../../wire/model/inode.js';
import { integer, invalid, MAX_ID, modeOf, pathBytes, type Mode } from './arguments.js';
import type { PathLike } from './errors.js';
import { isDots, type Place, type Walk } from './walk.js';

const { R_OK, W_OK, S_IFREG, S_IFIFO, S_IFSOCK, S_IFBLK, S_IFCHR } = constants;

export interface RenameOptions {
  /** Fail with EEXIST if the new name is taken. */
  noReplace?: boolean;
  /** Swap the two, which must both exist. */
  exchange?: boolean;
}

async function vacantPlace(walk: Walk, path: PathLike, forDirectory = false): Promise<Place> {
  const place = await walk.locate(path, false);
  if (place.attr) throw new FsError('EEXIST');
  if (place.endsInSlash && !forDirectory) throw new FsError('ENOENT');
  return place;
}

async function freePlace(walk: Walk, path: PathLike, forDirectory = false): Promise<Place> {
  const place = await vacantPlace(walk, path, forDirectory);
  walk.user.require(place.parent, W_OK);
  return place;
}

export async function mkdir(walk: Walk, path: PathLike, mode: Mode): Promise<void> {
  const bits = inode.S_IFDIR | (modeOf(mode) & 0o1777);
  const { parent, name } = await freePlace(walk, path, true);
  await walk.client.namespace.make(parent.ino, name, walk.user.newInode(parent, bits));
}

export async function mknod(walk: Walk, path: PathLike, mode: number, rdev: number): Promise<void> {
  const type = integer('mode', mode, 0, 0o177777) & inode.S_IFMT || S_IFREG;
  const isDevice = type === S_IFBLK || type === S_IFCHR;
  if (!isDevice && ![S_IFREG, S_IFIFO, S_IFSOCK].includes(type)) throw new FsError('EINVAL');
  const { parent, name } = await freePlace(walk, path);
  if (isDevice && !walk.user.isRoot) throw new FsError('EPERM');
  const device = { rdev: isDevice ? integer('rdev', rdev, 0, MAX_ID) : 0 };
  await walk.client.namespace.make(parent.ino, name, { ...walk.user.newInode(parent, type | mode), ...device });
}

export async function symlink(walk: Walk, to: PathLike, path: PathLike): Promise<void> {
  const target = pathBytes(to, 'target');
  if (target === '') throw new FsError('ENOENT');
  if (target.length > inode.MAX_TARGET_BYTES) throw new FsError('ENAMETOOLONG');
  const { parent, name } = await freePlace(walk, path);
  const { uid, gid } = walk.user;
  await walk.client.namespace.make(parent.ino, name, { mode: inode.S_IFLNK | 0o777, uid, gid, target });
}

/** As with Linux's `protected_hardlinks`, another's file can be linked only by one who may read and write it. */
export async function link(walk: Walk, from: PathLike, to: PathLike): Promise<void> {
  const attr = await walk.find(from, false);
  const { parent, name } = await vacantPlace(walk, to);
  const harmless = isRegular(attr) && inode.withoutSetId(attr.mode) === attr.mode && walk.user.may(attr, R_OK | W_OK);
  if (!harmless) walk.user.requireOwner(attr);
  walk.user.require(parent, W_OK);
  await walk.client.namespace.link(attr.ino, parent.ino, name);
}

export async function unlink(walk: Walk, path: PathLike): Promise<void> {
  const place = await walk.locate(path, false);
  const { parent, name, attr } = place;
  if (!attr) throw new FsError('ENOENT');
  if (isDots(place) || place.endsInSlash) throw new FsError(isDirectory(attr) ? 'EISDIR' : 'ENOTDIR');
  walk.user.requireRemovable(parent, attr);
  await walk.client.namespace.remove(parent.ino, name, false);
  walk.forget(place);
}

export async function rmdir(walk: Walk, path: PathLike): Promise<void> {
  const place = await walk.locate(path, false);
  const { parent, name, attr } = place;
  if (isDots(place)) throw new FsError(name === '' ? 'EBUSY' : name === '.' ? 'EINVAL' : 'ENOTEMPTY');
  if (!attr) throw new FsError('ENOENT');
  walk.user.requireRemovable(parent, attr);
  await walk.client.namespace.remove(parent.ino, name, true);
  walk.forget(place);
}

const isBelow = ({ trail }: Place, above: Attr | undefined): boolean =>
  trail.some(({ attr }) => attr.ino === above?.ino);

/** In the kernel's order, which decides the code when several things are wrong. */
function checkRename({ user }: Walk, from: Place, to: Place, { noReplace, exchange }: RenameOptions): void {
  if (isDots(from)) throw new FsError('EBUSY');
  if (isDots(to)) throw new FsError(noReplace ? 'EEXIST' : 'EBUSY');
  if (!from.attr || (exchange && !to.attr)) throw new FsError('ENOENT');
  if (noReplace && to.attr) throw new FsError('EEXIST');
  const swapped = exchange ? to.attr : undefined;
  if (from.endsInSlash && !isDirectory(from.attr)) throw new FsError('ENOTDIR');
  if (to.endsInSlash && !isDirectory(swapped ?? from.attr)) throw new FsError('ENOTDIR');
  if (isBelow(to, from.attr)) throw new FsError('EINVAL');
  if (isBelow(from, to.attr)) throw new FsError(exchange ? 'EINVAL' : 'ENOTEMPTY');
  if (from.attr.ino === to.attr?.ino) return;
  user.requireRemovable(from.parent, from.attr);
  if (to.attr) user.requireRemovable(to.parent, to.attr);
  else user.require(to.parent, W_OK);
  if (to.attr && !exchange && isDirectory(to.attr) !== isDirectory(from.attr))
    throw new FsError(isDirectory(to.attr) ? 'EISDIR' : 'ENOTDIR');
  // A directory that gets another parent has its ".." rewritten.
  for (const moved of [from.attr, swapped])
    if (moved && isDirectory(moved) && from.parent.ino !== to.parent.ino) user.require(moved, W_OK);
}

export async function rename(walk: Walk, oldPath: PathLike, newPath: PathLike, options: RenameOptions): Promise<void> {
  if (options.noReplace && options.exchange) throw invalid('options', 'either noReplace or exchange', options);
  const [from, to] = [await walk.locate(oldPath, false), await walk.locate(newPath, false)];
  checkRename(walk, from, to, options);
  const flags = options.exchange ? RENAME_EXCHANGE : options.noReplace ? RENAME_NOREPLACE : 0;
  const names = { ino: from.parent.ino, name: from.name, toIno: to.parent.ino, toName: to.name };
  await walk.client.namespace.rename({ ...names, flags });
  walk.forget(from);
  walk.forget(to);
}

/** Without "." and "..". */
export async function list(walk: Walk, path: PathLike): Promise<Entry[]> {
  const attr = await walk.find(path);
  if (!isDirectory(attr)) throw new FsError('ENOTDIR');
  walk.user.require(attr, R_OK);
  const reader = walk.client.openDirectory(attr.ino);
  const entries: Entry[] = [];
  for (let page; (page = await reader.read(entries.length, false)).length > 0;) entries.push(...page);
  // A directory that has been removed reads as empty, and its name may be another's by now.
  if (entries.length <= 2 && walk.usedCache && (await walk.client.namespace.getattr(attr.ino)).attr.nlink === 0)
    throw new FsError('ESTALE');
  return entries.slice(2);
}
