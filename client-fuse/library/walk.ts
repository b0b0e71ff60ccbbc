// Resolves paths to inodes, by the rules of path_resolution(7).
import { constants } from 'node:fs';

import { FsError } from '../../base/errno.js';
import { at, required } from '../../policy/assert.js';
import type { ByteString } from '../../wire/model/basics.js';
import { isDirectory, isSymlink, MAX_NAME_BYTES, ROOT_INO, type Attr } from '../../wire/model/inode.js';
import type { Client } from '../core/client.js';

import { pathBytes } from './arguments.js';
import type { PathLike } from './errors.js';
import type { User } from './user.js';

/** These two limits are those of Linux. */
const MAX_SYMLINKS = 40;
const MAX_PATH_BYTES = 4095;

interface Ancestor {
  name: ByteString;
  attr: Attr;
}

/** Where a path leads. */
export interface ResolvedPath {
  /** The directories from the root to `parent`. */
  ancestors: Ancestor[];
  parent: Attr;
  /** The last name as it was written. It is empty for the root. */
  name: ByteString;
  /** The inode that the path names, or undefined if the last name does not exist. */
  attr: Attr | undefined;
  endsInSlash: boolean;
}

/** Whether the path ends in ".", ".." or the root, and so names no entry that could be removed. */
export const endsInDotsOrRoot = ({ name }: ResolvedPath): boolean => /^\.{0,2}$/.test(name);

/** One attempt at a call, for which it resolves paths. */
export class Walk {
  constructor(
    readonly client: Client,
    readonly user: User,
  ) {}

  /** Returns the inode that the path names. A slash at the end follows a symbolic link even without `follow`. */
  async find(path: PathLike, { follow = true } = {}): Promise<Attr> {
    return requireExisting(await this.resolve(path, { follow: follow || pathBytes(path).endsWith('/') }));
  }

  /**
   * Fails unless all names but the last exist. `follow` says whether a symbolic link in the last place is followed. If
   * `skipsLast` says so of the parent, a plain last name is not looked up, and the result has no `attr`.
   */
  async resolve(
    path: PathLike,
    { follow, skipsLast }: { follow: boolean; skipsLast?: (parent: Attr) => boolean },
  ): Promise<ResolvedPath & { skipped?: true }> {
    let rest = pathBytes(path);
    if (rest === '') throw new FsError('ENOENT');
    if (rest.length > MAX_PATH_BYTES) throw new FsError('ENAMETOOLONG');
    const root = { name: '', attr: await this.root() };
    let ancestors = [root];
    const currentDirectory = (): Attr => at(ancestors, ancestors.length - 1).attr;
    let linksFollowed = 0;
    for (;;) {
      const match = required(/^\/*([^/]*)/.exec(rest), 'the next name of a path');
      const name = at(match, 1);
      rest = rest.slice(match[0].length);
      const isLast = /^\/*$/.test(rest);
      const parent = currentDirectory();
      if (name !== '') this.user.requireAccess(parent, constants.X_OK);
      if (name === '..' && ancestors.length > 1) ancestors.pop();
      const isDotsOrRoot = name === '' || name === '.' || name === '..';
      if (name.length > MAX_NAME_BYTES) throw new FsError('ENAMETOOLONG');
      if (rest === '' && !isDotsOrRoot && skipsLast?.(parent))
        return { ancestors, parent, name, attr: undefined, endsInSlash: false, skipped: true };
      let attr: Attr | undefined;
      if (!isDotsOrRoot) attr = await this.lookup(parent.ino, name, { isLast });
      else attr = isLast ? (await this.client.namespace.getattr(currentDirectory().ino)).attr : currentDirectory();
      if (attr && isSymlink(attr) && (follow || !isLast)) {
        linksFollowed++;
        if (linksFollowed > MAX_SYMLINKS) throw new FsError('ELOOP');
        rest = (await this.client.namespace.readlink(attr.ino)) + rest;
        if (rest.startsWith('/')) ancestors = [root];
        continue;
      }
      if (isLast) return { ancestors, parent, name, attr, endsInSlash: rest !== '' };
      if (!attr) throw new FsError('ENOENT');
      if (!isDirectory(attr)) throw new FsError('ENOTDIR');
      if (!isDotsOrRoot) ancestors.push({ name, attr });
    }
  }

  /** The directories along a path are needed only for their permissions, which others rarely change. */
  private async root(): Promise<Attr> {
    const { cache, namespace } = this.client;
    return cache.access(ROOT_INO) ?? (await namespace.getattr(ROOT_INO)).attr;
  }

  private async lookup(parent: number, name: ByteString, { isLast }: { isLast: boolean }): Promise<Attr | undefined> {
    const { cache, names } = this.client;
    const entry = isLast ? undefined : cache.entry(parent, name);
    return (entry && cache.access(entry.ino)) ?? (await names.lookup(parent, name))?.attr;
  }
}

export function requireExisting({ attr, endsInSlash }: ResolvedPath): Attr {
  if (!attr) throw new FsError('ENOENT');
  if (endsInSlash && !isDirectory(attr)) throw new FsError('ENOTDIR');
  return attr;
}

export function canonicalPath(resolved: ResolvedPath): ByteString {
  const names = resolved.ancestors.slice(1).map(({ name }) => name);
  return `/${(endsInDotsOrRoot(resolved) ? names : [...names, resolved.name]).join('/')}`;
}
