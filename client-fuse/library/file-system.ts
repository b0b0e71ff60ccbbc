import { constants } from 'node:fs';
import { FsError } from '../../base/errno.js';
import { fromByteString } from '../../wire/model/basics.js';
import { isDirectory, isRegular, type Attr } from '../../wire/model/inode.js';
import type { Mode, Name, NameEncoding, NameOptions, TimeLike } from './arguments.js';
import { bytesOf, checkInteger, encodeName, flagsOf, modeOf, pathBytes } from './arguments.js';
import * as attributes from './attributes.js';
import type { Connection } from './connection.js';
import { chunksOf, optionsOf, type ContentOptions, type Contents, type Data, type Encoding } from './contents.js';
import { copyFile } from './copy.js';
import type { PathLike } from './errors.js';
import { FileHandle } from './file-handle.js';
import * as names from './names.js';
import { open } from './open.js';
import { Dirent, statfsOf, statsOf, type Numeric, type StatOptions, type Stats, type StatsFs } from './stats.js';
import { joinPath, listTree, mkdirAll, rm, type RmOptions } from './trees.js';
import { canonicalPath, requireExisting, type Walk } from './walk.js';
import * as xattrs from './xattrs.js';

const ALL_ACCESS_BITS = constants.R_OK | constants.W_OK | constants.X_OK;

export interface ReadFileOptions<E extends Encoding = Encoding> extends ContentOptions<E> {
  flag?: string | number;
}

export interface WriteFileOptions extends ReadFileOptions {
  mode?: Mode;
  /** Whether to `sync` before closing. */
  flush?: boolean;
}

export interface ReaddirOptions<E extends NameEncoding, T extends boolean> {
  encoding?: E;
  withFileTypes?: T;
  recursive?: boolean;
}

export type Listed<E, T> = T extends true ? Dirent<Name<E>> : Name<E>;

/**
 * A cluster's files, with the calls of node:fs/promises. Every path, even a relative one, starts at the cluster's root.
 */
export class FileSystem {
  private closed: Promise<void> | undefined;

  constructor(private readonly connection: Connection) {}

  open(path: PathLike, flags: string | number = 'r', mode: Mode = 0o666): Promise<FileHandle> {
    return this.openHandle(path, flags, mode, { closesSoon: false });
  }

  async readFile<E extends Encoding = null>(path: PathLike, options?: E | ReadFileOptions<E>): Promise<Contents<E>> {
    const handle = await this.open(path, optionsOf<ReadFileOptions>(options).flag);
    return handle.readFile(options).finally(() => handle.close());
  }

  async writeFile(path: PathLike, data: Data, options?: Encoding | WriteFileOptions): Promise<void> {
    const { flag = 'w', mode = 0o666, flush } = optionsOf(options);
    // Validate the data first, so that a bad argument does not leave the file truncated.
    const chunks = chunksOf(data);
    const handle = await this.openHandle(path, flag, mode, { closesSoon: Array.isArray(chunks) });
    try {
      await handle.writeFile(chunks, options);
      if (flush) await handle.sync();
    } finally {
      await handle.close();
    }
  }

  async appendFile(path: PathLike, data: Data, options?: Encoding | WriteFileOptions): Promise<void> {
    const given = optionsOf(options);
    await this.writeFile(path, data, { ...given, flag: given.flag ?? 'a' });
  }

  copyFile(path: PathLike, dest: PathLike, mode = 0): Promise<void> {
    return this.connection.run({ syscall: 'copyfile', path, dest }, (walk) => copyFile(walk, path, dest, mode));
  }

  truncate(path: PathLike, length = 0): Promise<void> {
    return this.withInode({ syscall: 'open', path, follow: true }, (walk, attr) => {
      if (!isRegular(attr)) throw new FsError(isDirectory(attr) ? 'EISDIR' : 'EINVAL');
      walk.user.requireAccess(attr, constants.W_OK);
      return attributes.truncate(walk, attr.ino, length);
    });
  }

  stat<B extends boolean = false>(path: PathLike, options?: StatOptions<B>): Promise<Stats<Numeric<B>>> {
    return this.withInode({ syscall: 'stat', path, follow: true }, (_, attr) => statsOf(attr, options));
  }

  lstat<B extends boolean = false>(path: PathLike, options?: StatOptions<B>): Promise<Stats<Numeric<B>>> {
    return this.withInode({ syscall: 'lstat', path, follow: false }, (_, attr) => statsOf(attr, options));
  }

  statfs<B extends boolean = false>(path: PathLike = '/', options?: StatOptions<B>): Promise<StatsFs<Numeric<B>>> {
    return this.withInode({ syscall: 'statfs', path, follow: true }, ({ client }) => statfsOf(client, options));
  }

  access(path: PathLike, mode = constants.F_OK): Promise<void> {
    return this.withInode({ syscall: 'access', path, follow: true }, ({ user }, attr) =>
      user.requireAccess(attr, checkInteger('mode', mode, 0, ALL_ACCESS_BITS)),
    );
  }

  async readdir<E extends NameEncoding = 'utf8', T extends boolean = false>(
    path: PathLike,
    options?: E | ReaddirOptions<E, T>,
  ): Promise<Listed<E, T>[]> {
    const { withFileTypes, recursive = false } = typeof options === 'object' && options ? options : {};
    const top = pathBytes(path);
    const entries = await listTree(this.connection, path, { recursive });
    return entries.map(({ name, subdirectory, ino, type }) => {
      if (!withFileTypes) return encodeName<E>(joinPath(subdirectory, name), options);
      const parentPath = subdirectory ? joinPath(top, subdirectory) : top;
      return new Dirent(encodeName<E>(name, options), encodeName<E>(parentPath, options), ino, type);
    }) as Listed<E, T>[];
  }

  /** With `recursive`, this returns the first directory that had to be created. */
  mkdir(path: PathLike, options: Mode | { recursive?: boolean; mode?: Mode } = {}): Promise<string | undefined> {
    const { recursive = false, mode = 0o777 } = typeof options === 'object' ? options : { mode: options };
    return this.connection.run({ syscall: 'mkdir', path }, async (walk) => {
      if (!recursive) {
        await names.mkdir(walk, path, mode);
        return undefined;
      }
      const first = await mkdirAll(walk, pathBytes(path), mode);
      return first && fromByteString(first);
    });
  }

  /** `mode` includes the type, such as `S_IFIFO`. */
  mknod(path: PathLike, mode: number, rdev = 0): Promise<void> {
    return this.connection.run({ syscall: 'mknod', path }, (walk) => names.mknod(walk, path, mode, rdev));
  }

  rmdir(path: PathLike): Promise<void> {
    return this.connection.run({ syscall: 'rmdir', path }, (walk) => names.rmdir(walk, path));
  }

  unlink(path: PathLike): Promise<void> {
    return this.connection.run({ syscall: 'unlink', path }, (walk) => names.unlink(walk, path));
  }

  rm(path: PathLike, options: RmOptions = {}): Promise<void> {
    return rm(this.connection, path, options);
  }

  rename(path: PathLike, dest: PathLike, options: names.RenameOptions = {}): Promise<void> {
    return this.connection.run({ syscall: 'rename', path, dest }, (walk) => names.rename(walk, path, dest, options));
  }

  link(path: PathLike, dest: PathLike): Promise<void> {
    return this.connection.run({ syscall: 'link', path, dest }, (walk) => names.link(walk, path, dest));
  }

  symlink(target: PathLike, path: PathLike): Promise<void> {
    const call = { syscall: 'symlink', path: target, dest: path };
    return this.connection.run(call, (walk) => names.symlink(walk, target, path));
  }

  readlink<E extends NameEncoding = 'utf8'>(path: PathLike, options?: NameOptions<E>): Promise<Name<E>> {
    return this.withInode({ syscall: 'readlink', path, follow: false }, async ({ client }, { ino }) =>
      encodeName(await client.namespace.readlink(ino), options),
    );
  }

  realpath<E extends NameEncoding = 'utf8'>(path: PathLike, options?: NameOptions<E>): Promise<Name<E>> {
    return this.connection.run({ syscall: 'realpath', path }, async (walk) => {
      const resolved = await walk.resolve(path, { follow: true });
      requireExisting(resolved);
      return encodeName(canonicalPath(resolved), options);
    });
  }

  chmod(path: PathLike, mode: Mode): Promise<void> {
    return this.withInode({ syscall: 'chmod', path, follow: true }, (walk, attr) => attributes.chmod(walk, attr, mode));
  }

  chown(path: PathLike, uid: number, gid: number): Promise<void> {
    return this.withInode({ syscall: 'chown', path, follow: true }, (walk, attr) =>
      attributes.chown(walk, attr, uid, gid),
    );
  }

  lchown(path: PathLike, uid: number, gid: number): Promise<void> {
    return this.withInode({ syscall: 'lchown', path, follow: false }, (walk, attr) =>
      attributes.chown(walk, attr, uid, gid),
    );
  }

  utimes(path: PathLike, atime: TimeLike, mtime: TimeLike): Promise<void> {
    return this.withInode({ syscall: 'utime', path, follow: true }, (walk, attr) =>
      attributes.utimes(walk, attr, atime, mtime),
    );
  }

  lutimes(path: PathLike, atime: TimeLike, mtime: TimeLike): Promise<void> {
    return this.withInode({ syscall: 'lutime', path, follow: false }, (walk, attr) =>
      attributes.utimes(walk, attr, atime, mtime),
    );
  }

  getxattr(path: PathLike, name: PathLike, options: xattrs.XattrOptions = {}): Promise<Buffer> {
    return this.withInode({ syscall: 'getxattr', path, follow: options.follow ?? true }, (walk, attr) =>
      xattrs.get(walk, attr, name),
    );
  }

  setxattr(path: PathLike, name: PathLike, value: PathLike, options: xattrs.SetXattrOptions = {}): Promise<void> {
    return this.withInode({ syscall: 'setxattr', path, follow: options.follow ?? true }, (walk, attr) =>
      xattrs.set(walk, attr, name, bytesOf('value', value), options),
    );
  }

  listxattr<E extends NameEncoding = 'utf8'>(
    path: PathLike,
    options: xattrs.XattrOptions & { encoding?: E } = {},
  ): Promise<Name<E>[]> {
    return this.withInode({ syscall: 'listxattr', path, follow: options.follow ?? true }, async (walk, attr) =>
      (await xattrs.list(walk, attr)).map((name) => encodeName<E>(name, options)),
    );
  }

  removexattr(path: PathLike, name: PathLike, options: xattrs.XattrOptions = {}): Promise<void> {
    return this.withInode({ syscall: 'removexattr', path, follow: options.follow ?? true }, (walk, attr) =>
      xattrs.remove(walk, attr, name),
    );
  }

  /** Closes the files that are still open, and then the connection. Fails if one of those files has lost a write. */
  close(): Promise<void> {
    if (this.closed) {
      return this.closed.catch(() => {
        // Only the first `close` reports a failure.
      });
    }
    this.closed = this.connection.close();
    return this.closed;
  }

  private openHandle(
    path: PathLike,
    flags: string | number,
    mode: Mode,
    options: { closesSoon: boolean },
  ): Promise<FileHandle> {
    const { connection } = this;
    return connection.run(
      { syscall: 'open', path },
      async (walk) => new FileHandle(connection, await open(walk, path, flagsOf(flags), modeOf(mode), options)),
    );
  }

  /** Runs `work` on the inode that `path` names. `follow` says whether a symbolic link at its end is followed. */
  private withInode<T>(
    { syscall, path, follow }: { syscall: string; path: PathLike; follow: boolean },
    work: (walk: Walk, attr: Attr) => T | Promise<T>,
  ): Promise<T> {
    return this.connection.run({ syscall, path }, async (walk) => work(walk, await walk.find(path, { follow })));
  }
}
