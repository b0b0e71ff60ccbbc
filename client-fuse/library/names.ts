// The calls that create, remove, rename and list names. Each makes its checks in the kernel's order, because that
// decides the error code when several things are wrong.
import { constants } from 'node:fs';
import { FsError } from '../../base/errno.js';
import { RENAME_EXCHANGE, RENAME_NOREPLACE, type Entry } from '../../wire/calls/metadata.js';
import * as inode from '../../wire/model/inode.js';
import { isDirectory, isRegular, type Attr } from '../../wire/model/inode.js';
import { DOT_ENTRIES } from '../core/directory-reader.js';
import { checkInteger, invalidArgument, MAX_ID, modeOf, pathBytes, type Mode } from './arguments.js';
import type { PathLike } from './errors.js';
import { endsInDotsOrRoot, type ResolvedPath, type Walk } from './walk.js';

const { R_OK, W_OK, S_IFREG, S_IFIFO, S_IFSOCK, S_IFBLK, S_IFCHR } = constants;

export interface RenameOptions {
  /** Fail with EEXIST if the new name is taken. */
  noReplace?: boolean;
  /** Swap the two names, which must both exist. */
  exchange?: boolean;
}

/** Resolves a path whose last name must not exist. Only the path of a new directory may end in a slash. */
async function resolveUnused(walk: Walk, path: PathLike, { directory = false } = {}): Promise<ResolvedPath> {
  const resolved = await walk.resolve(path, { follow: false });
  if (resolved.attr) throw new FsError('EEXIST');
  if (resolved.endsInSlash && !directory) throw new FsError('ENOENT');
  return resolved;
}

/** Like `resolveUnused`, and also checks that the user may create a name in that directory. */
async function resolveCreatable(walk: Walk, path: PathLike, { directory = false } = {}): Promise<ResolvedPath> {
  const resolved = await resolveUnused(walk, path, { directory });
  walk.user.requireAccess(resolved.parent, W_OK);
  return resolved;
}

export async function mkdir(walk: Walk, path: PathLike, mode: Mode): Promise<void> {
  const bits = inode.S_IFDIR | (modeOf(mode) & 0o1777);
  const { parent, name } = await resolveCreatable(walk, path, { directory: true });
  await walk.client.names.make(parent.ino, name, walk.user.newInode(parent, bits));
}

export async function mknod(walk: Walk, path: PathLike, mode: number, rdev: number): Promise<void> {
  const typeBits = checkInteger('mode', mode, 0, inode.S_IFMT | 0o7777) & inode.S_IFMT;
  const type = typeBits === 0 ? S_IFREG : typeBits;
  const isDevice = type === S_IFBLK || type === S_IFCHR;
  if (!isDevice && ![S_IFREG, S_IFIFO, S_IFSOCK].includes(type)) throw new FsError('EINVAL');
  const { parent, name } = await resolveCreatable(walk, path);
  if (isDevice && !walk.user.isRoot) throw new FsError('EPERM');
  const device = { rdev: isDevice ? checkInteger('rdev', rdev, 0, MAX_ID) : 0 };
  await walk.client.names.make(parent.ino, name, { ...walk.user.newInode(parent, type | mode), ...device });
}

export async function symlink(walk: Walk, to: PathLike, path: PathLike): Promise<void> {
  const target = pathBytes(to, 'target');
  if (target === '') throw new FsError('ENOENT');
  if (target.length > inode.MAX_TARGET_BYTES) throw new FsError('ENAMETOOLONG');
  const { parent, name } = await resolveCreatable(walk, path);
  const { uid, gid } = walk.user;
  await walk.client.names.make(parent.ino, name, { mode: inode.S_IFLNK | 0o777, uid, gid, target });
}

/**
 * As with Linux's `protected_hardlinks`, a user may link another user's file only with permission to read and write it.
 */
export async function link(walk: Walk, from: PathLike, to: PathLike): Promise<void> {
  const attr = await walk.find(from, { follow: false });
  const { parent, name } = await resolveUnused(walk, to);
  const harmless =
    isRegular(attr) && inode.withoutSetId(attr.mode) === attr.mode && walk.user.mayAccess(attr, R_OK | W_OK);
  if (!harmless) walk.user.requireOwner(attr);
  walk.user.requireAccess(parent, W_OK);
  await walk.client.names.link(attr.ino, parent.ino, name);
}

export async function unlink(walk: Walk, path: PathLike): Promise<void> {
  // Where the user may remove any name, the server's answer says all that a lookup would.
  const skipsLast = (parent: Attr): boolean => !(parent.mode & inode.S_ISVTX) && walk.user.mayAccess(parent, W_OK);
  const resolved = await walk.resolve(path, { follow: false, skipsLast });
  const { parent, name, attr } = resolved;
  if (!resolved.skipped) {
    if (!attr) throw new FsError('ENOENT');
    if (endsInDotsOrRoot(resolved) || resolved.endsInSlash) throw new FsError(isDirectory(attr) ? 'EISDIR' : 'ENOTDIR');
    walk.user.requireRemovable(parent, attr);
  }
  await walk.client.names.remove(parent.ino, name, /* directory */ false);
}

export async function rmdir(walk: Walk, path: PathLike): Promise<void> {
  const resolved = await walk.resolve(path, { follow: false });
  const { parent, name, attr } = resolved;
  if (name === '') throw new FsError('EBUSY');
  if (name === '.') throw new FsError('EINVAL');
  if (name === '..') throw new FsError('ENOTEMPTY');
  if (!attr) throw new FsError('ENOENT');
  walk.user.requireRemovable(parent, attr);
  await walk.client.names.remove(parent.ino, name, /* directory */ true);
}

const isBelow = ({ ancestors }: ResolvedPath, above: Attr | undefined): boolean =>
  ancestors.some(({ attr }) => attr.ino === above?.ino);

function checkRename(
  { user }: Walk,
  from: ResolvedPath,
  to: ResolvedPath,
  { noReplace, exchange }: RenameOptions,
): void {
  if (endsInDotsOrRoot(from)) throw new FsError('EBUSY');
  if (endsInDotsOrRoot(to)) throw new FsError(noReplace ? 'EEXIST' : 'EBUSY');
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
  else user.requireAccess(to.parent, W_OK);
  if (to.attr && !exchange && isDirectory(to.attr) !== isDirectory(from.attr))
    throw new FsError(isDirectory(to.attr) ? 'EISDIR' : 'ENOTDIR');
  // A directory that gets a new parent has its ".." rewritten, which needs write permission on the directory itself.
  for (const renamed of [from.attr, swapped])
    if (renamed && isDirectory(renamed) && from.parent.ino !== to.parent.ino) user.requireAccess(renamed, W_OK);
}

export async function rename(walk: Walk, oldPath: PathLike, newPath: PathLike, options: RenameOptions): Promise<void> {
  if (options.noReplace && options.exchange) throw invalidArgument('options', 'either noReplace or exchange', options);
  const from = await walk.resolve(oldPath, { follow: false });
  const to = await walk.resolve(newPath, { follow: false });
  checkRename(walk, from, to, options);
  const flags = (options.exchange ? RENAME_EXCHANGE : 0) | (options.noReplace ? RENAME_NOREPLACE : 0);
  const names = { ino: from.parent.ino, name: from.name, toIno: to.parent.ino, toName: to.name };
  await walk.client.names.rename({ ...names, flags });
}

/** Returns a directory's entries, without "." and "..". */
export async function list(walk: Walk, path: PathLike): Promise<Entry[]> {
  const attr = await walk.find(path);
  if (!isDirectory(attr)) throw new FsError('ENOTDIR');
  walk.user.requireAccess(attr, R_OK);
  const reader = walk.client.openDirectory(attr.ino);
  const entries: Entry[] = [];
  for (;;) {
    const page = await reader.read(entries.length, /* withAttrs */ false);
    if (page.length === 0) break;
    entries.push(...page);
  }

  return entries.slice(DOT_ENTRIES);
}
