import { constants } from 'node:fs';
import { LRUCache } from 'lru-cache';
import { FsError } from '../../base/errno.js';
import type { ByteString } from '../../wire/model/basics.js';
import { isDirectory, isSymlink, MAX_NAME_BYTES, ROOT_INO, type Attr } from '../../wire/model/inode.js';
import type { Client } from '../core/client.js';
import type { AttrResult } from '../core/namespace.js';
import { pathBytes } from './arguments.js';
import type { PathLike } from './errors.js';
import type { User } from './user.js';

/** Linux's limits. */
const MAX_SYMLINKS = 40;
const MAX_PATH_BYTES = 4095;
const CACHED_DIRECTORIES = 10_000;

interface Step {
  name: ByteString;
  attr: Attr;
}

/** Where a path leads. */
export interface Place {
  /** The directories from the root to `parent`. */
  trail: Step[];
  parent: Attr;
  /** The last name as it was written; empty for the root. */
  name: ByteString;
  /** Undefined if the name is free. */
  attr: Attr | undefined;
  endsInSlash: boolean;
}

/** Whether the path ends in ".", ".." or the root, and so names no entry that could be removed. */
export const isDots = ({ name }: Place): boolean => /^\.{0,2}$/.test(name);

/** The names that lately led to directories. */
export class DirectoryNames {
  private readonly known = new LRUCache<string, { ino: number; untilMs: number }>({ max: CACHED_DIRECTORIES });

  get(parent: number, name: ByteString): number | undefined {
    const entry = this.known.get(`${parent}/${name}`);
    return entry && entry.untilMs > performance.now() ? entry.ino : undefined;
  }

  note(parent: number, name: ByteString, found: AttrResult | undefined): void {
    if (!found || !isDirectory(found.attr)) this.known.delete(`${parent}/${name}`);
    else this.known.set(`${parent}/${name}`, { ino: found.attr.ino, untilMs: performance.now() + found.validMs });
  }
}

/** One attempt at a call. It resolves the call's paths, and knows whether it has relied on a cache to do so. */
export class Walk {
  usedCache = false;

  constructor(
    readonly client: Client,
    readonly user: User,
    private readonly directories: DirectoryNames,
    private readonly mayUseCache: boolean,
  ) {}

  /** The inode that the path names. A slash at the end follows a link even without `follow`. */
  async find(path: PathLike, follow = true): Promise<Attr> {
    return existing(await this.locate(path, follow || pathBytes(path).endsWith('/')));
  }

  /** Fails unless all but the last name exist. `follow` is about that one. */
  async locate(path: PathLike, follow: boolean): Promise<Place> {
    let rest = pathBytes(path);
    if (rest === '') throw new FsError('ENOENT');
    if (rest.length > MAX_PATH_BYTES) throw new FsError('ENAMETOOLONG');
    const root = { name: '', attr: await this.root() };
    let trail = [root];
    for (let links = 0; ;) {
      const [head = '', name = ''] = /^\/*([^/]*)/.exec(rest) ?? [];
      rest = rest.slice(head.length);
      const last = /^\/*$/.test(rest);
      const parent = (trail.at(-1) ?? root).attr;
      if (name !== '') this.user.require(parent, constants.X_OK);
      if (name === '..' && trail.length > 1) trail.pop();
      const dots = name === '' || name === '.' || name === '..';
      const attr = dots ? (trail.at(-1) ?? root).attr : await this.lookup(parent.ino, name);
      if (attr && isSymlink(attr) && (follow || !last)) {
        if (++links > MAX_SYMLINKS) throw new FsError('ELOOP');
        rest = (await this.client.namespace.readlink(attr.ino)) + rest;
        if (rest.startsWith('/')) trail = [root];
      } else if (last) return { trail, parent, name, attr, endsInSlash: rest !== '' };
      else if (!attr) throw new FsError('ENOENT');
      else if (!isDirectory(attr)) throw new FsError('ENOTDIR');
      else if (!dots) trail.push({ name, attr });
    }
  }

  /** This client has removed or replaced the name. */
  forget({ parent, name }: Place): void {
    this.directories.note(parent.ino, name, undefined);
  }

  private async root(): Promise<Attr> {
    return this.cached(ROOT_INO) ?? (await this.client.namespace.getattr(ROOT_INO)).attr;
  }

  private cached(ino: number | undefined): Attr | undefined {
    const attr = this.mayUseCache && ino !== undefined ? this.client.namespace.cached(ino)?.attr : undefined;
    if (!attr || attr.nlink === 0) return undefined;
    this.usedCache = true;
    return attr;
  }

  private async lookup(parent: number, name: ByteString): Promise<Attr | undefined> {
    if (name.length > MAX_NAME_BYTES) throw new FsError('ENAMETOOLONG');
    const cached = this.cached(this.directories.get(parent, name));
    if (cached) return cached;
    const found = await this.client.namespace.lookup(parent, name);
    this.directories.note(parent, name, found);
    return found?.attr;
  }
}

export function existing({ attr, endsInSlash }: Place): Attr {
  if (!attr) throw new FsError('ENOENT');
  if (endsInSlash && !isDirectory(attr)) throw new FsError('ENOTDIR');
  return attr;
}

export function canonicalPath(place: Place): ByteString {
  const names = place.trail.slice(1).map(({ name }) => name);
  return `/${(isDots(place) ? names : [...names, place.name]).join('/')}`;
}
