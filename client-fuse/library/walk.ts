// Resolves paths to inodes, by the rules of path_resolution(7).
import { constants } from 'node:fs';
import { LRUCache } from 'lru-cache';
import { FsError } from '../../base/errno.js';
import { at, required } from '../../policy/assert.js';
import type { ByteString } from '../../wire/model/basics.js';
import { isDirectory, isSymlink, MAX_NAME_BYTES, ROOT_INO, type Attr } from '../../wire/model/inode.js';
import type { Client } from '../core/client.js';
import type { AttrResult } from '../core/namespace.js';
import { pathBytes } from './arguments.js';
import type { PathLike } from './errors.js';
import type { User } from './user.js';

/** These two limits are those of Linux. */
const MAX_SYMLINKS = 40;
const MAX_PATH_BYTES = 4095;
const CACHED_DIRECTORIES = 10_000;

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

/** Caches the names of directories, so that not every component of a path costs a lookup. */
export class DirectoryCache {
  private readonly entries = new LRUCache<string, { ino: number; untilMs: number }>({ max: CACHED_DIRECTORIES });

  get(parent: number, name: ByteString): number | undefined {
    const entry = this.entries.get(`${parent}/${name}`);
    return entry && entry.untilMs > performance.now() ? entry.ino : undefined;
  }

  /** Records the result of a lookup. */
  update(parent: number, name: ByteString, found: AttrResult | undefined): void {
    if (!found || !isDirectory(found.attr)) return this.delete(parent, name);
    this.entries.set(`${parent}/${name}`, { ino: found.attr.ino, untilMs: performance.now() + found.validMs });
  }

  delete(parent: number, name: ByteString): void {
    this.entries.delete(`${parent}/${name}`);
  }
}

/** One attempt at a call. It resolves the call's paths, and knows whether it has relied on a cache to do so. */
export class Walk {
  usedCache = false;

  constructor(
    readonly client: Client,
    readonly user: User,
    private readonly directories: DirectoryCache,
    private readonly options: { mayUseCache: boolean },
  ) {}

  /** Returns the inode that the path names. A slash at the end follows a symbolic link even without `follow`. */
  async find(path: PathLike, { follow = true } = {}): Promise<Attr> {
    return requireExisting(await this.resolve(path, { follow: follow || pathBytes(path).endsWith('/') }));
  }

  /** Fails unless all names but the last exist. `follow` says whether a symbolic link in the last place is followed. */
  async resolve(path: PathLike, { follow }: { follow: boolean }): Promise<ResolvedPath> {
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
      const attr = isDotsOrRoot ? currentDirectory() : await this.lookup(parent.ino, name);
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

  /** Drops a name from the cache, after this client has removed or replaced it. */
  invalidate({ parent, name }: ResolvedPath): void {
    this.directories.delete(parent.ino, name);
  }

  private async root(): Promise<Attr> {
    return this.cached(ROOT_INO) ?? (await this.client.namespace.getattr(ROOT_INO)).attr;
  }

  private cached(ino: number | undefined): Attr | undefined {
    const attr = this.options.mayUseCache && ino !== undefined ? this.client.namespace.cached(ino)?.attr : undefined;
    if (!attr || attr.nlink === 0) return undefined;
    this.usedCache = true;
    return attr;
  }

  private async lookup(parent: number, name: ByteString): Promise<Attr | undefined> {
    if (name.length > MAX_NAME_BYTES) throw new FsError('ENAMETOOLONG');
    const cached = this.cached(this.directories.get(parent, name));
    if (cached) return cached;
    const found = await this.client.namespace.lookup(parent, name);
    this.directories.update(parent, name, found);
    return found?.attr;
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
