// Implements libfuse's path-based operations with the library.
import { constants } from 'node:fs';
import { FsError, hasCode } from '../../base/errno.js';
import { XATTR_CREATE, XATTR_REPLACE } from '../../wire/calls/metadata.js';
import type { FileHandle, FileSystem } from '../library/index.js';
import { InodeNumbers, narrowStatfs, narrowStats } from './narrowing.js';

const { O_WRONLY, O_RDWR, O_CREAT, O_EXCL, O_DIRECT, O_NOFOLLOW, S_IFDIR } = constants;
/** The kernel implements the other flags itself: it truncates, syncs, and gives each append its offset. */
const PASSED_FLAGS = O_WRONLY | O_RDWR | O_DIRECT;
/** The kernel has already followed symbolic links, so a path that ends in one means the link itself. */
const NO_FOLLOW = { follow: false };

/** What a handler returns: a count of bytes, or the results to pass to the package's callback after a status of 0. */
export type Outcome = number | unknown[] | void;
export type Handler = (...args: never[]) => Promise<Outcome>;

/** Open files by descriptor. The addon has only 31 bits for a descriptor, so numbers are reused. */
class Descriptors {
  private readonly handles = new Map<number, FileHandle>();
  private readonly free: number[] = [];

  add(handle: FileHandle): number {
    const fd = this.free.pop() ?? this.handles.size + 1;
    this.handles.set(fd, handle);
    return fd;
  }

  find(fd: number): FileHandle | undefined {
    return this.handles.get(fd);
  }

  get(fd: number): FileHandle {
    const handle = this.handles.get(fd);
    if (!handle) throw new FsError('EBADF');
    return handle;
  }

  /** Does not wait for the close, because libfuse hides a file instead of unlinking it as long as it thinks it open. */
  release(fd: number): Promise<void> {
    this.get(fd)
      .close()
      .catch(() => {
        // The flush that precedes every release has already reported any failure.
      });
    this.handles.delete(fd);
    this.free.push(fd);
    return Promise.resolve();
  }
}

function fileHandlers(fs: FileSystem, files: Descriptors): Record<string, Handler> {
  return {
    open: async (path: string, flags: number) => [files.add(await fs.open(path, (flags & PASSED_FLAGS) | O_NOFOLLOW))],
    async create(path: string, mode: number) {
      try {
        return [files.add(await fs.open(path, O_RDWR | O_CREAT | O_EXCL, mode))];
      } catch (error) {
        // Another client has created the file first, and the package does not tell us whether the caller has asked for
        // O_EXCL. After ESTALE the kernel looks the name up again, and then opens the file or fails, as the flags
        // demand.
        throw hasCode(error, 'EEXIST') ? new FsError('ESTALE') : error;
      }
    },
    read: async (_: string, fd: number, buffer: Buffer, length: number, offset: number) =>
      (await files.get(fd).read(buffer, 0, length, offset)).bytesRead,
    write: async (_: string, fd: number, buffer: Buffer, length: number, offset: number) =>
      (await files.get(fd).write(buffer, 0, length, offset)).bytesWritten,
    flush: (_: string, fd: number) => files.get(fd).flush(),
    fsync: (_: string, _dataOnly: number, fd: number) => files.get(fd).sync(),
    ftruncate: (_: string, fd: number, size: number) => files.get(fd).truncate(size),
    release: (_: string, fd: number) => files.release(fd),
  };
}

function nameHandlers(fs: FileSystem, numbers: InodeNumbers): Record<string, Handler> {
  return {
    async readdir(path: string) {
      const dots = ['.', '..'].map(async (name) => ({
        name,
        type: S_IFDIR,
        ino: (await fs.stat(`${path}/${name}`)).ino,
      }));
      // A user who may read a directory but not search it cannot stat "." and "..". The other names are still listed.
      const readableDots = (await Promise.allSettled(dots))
        .filter((dot) => dot.status === 'fulfilled')
        .map((dot) => dot.value);
      const entries = [...readableDots, ...(await fs.readdir(path, { withFileTypes: true }))];
      return [
        entries.map(({ name }) => name),
        entries.map(({ type, ino }) => ({ mode: type, ino: numbers.narrow(ino) })),
      ];
    },
    async fsyncdir(path: string) {
      const directory = await fs.open(path);
      await directory.sync().finally(() => directory.close());
    },
    async mkdir(path: string, mode: number) {
      await fs.mkdir(path, mode);
    },
    mknod: (path: string, mode: number, rdev: number) => fs.mknod(path, mode, rdev),
    rmdir: (path: string) => fs.rmdir(path),
    unlink: (path: string) => fs.unlink(path),
    rename: (from: string, to: string) => fs.rename(from, to),
    link: (from: string, to: string) => fs.link(from, to),
    symlink: (target: string, path: string) => fs.symlink(target, path),
    readlink: async (path: string) => [await fs.readlink(path)],
  };
}

/** A time before 1970 arrives as a huge unsigned number of milliseconds, and becomes 0. */
const toNs = (ms: number): bigint => (ms > Number.MAX_SAFE_INTEGER ? 0n : BigInt(ms) * 1_000_000n);

function attributeHandlers(fs: FileSystem, files: Descriptors, numbers: InodeNumbers): Record<string, Handler> {
  return {
    getattr: async (path: string) => [narrowStats(await fs.lstat(path), numbers)],
    fgetattr: async (path: string, fd: number) => [
      narrowStats(await (files.find(fd)?.stat() ?? fs.lstat(path)), numbers),
    ],
    statfs: async () => [narrowStatfs(await fs.statfs())],
    truncate: (path: string, size: number) => fs.truncate(path, size),
    chmod: (path: string, mode: number) => fs.chmod(path, mode),
    chown: (path: string, uid: number, gid: number) => fs.lchown(path, uid, gid),
    utimens: (path: string, atimeMs: number, mtimeMs: number) => fs.lutimes(path, toNs(atimeMs), toNs(mtimeMs)),
    getxattr: async (path: string, name: string) => [await fs.getxattr(path, name, NO_FOLLOW)],
    listxattr: async (path: string) => [
      Buffer.from((await fs.listxattr(path, NO_FOLLOW)).map((name) => `${name}\0`).join('')),
    ],
    setxattr: (path: string, name: string, value: Buffer, _position: number, flags: number) =>
      fs.setxattr(path, name, Buffer.from(value), {
        ...NO_FOLLOW,
        create: (flags & XATTR_CREATE) !== 0,
        replace: (flags & XATTR_REPLACE) !== 0,
      }),
    removexattr: (path: string, name: string) => fs.removexattr(path, name, NO_FOLLOW),
  };
}

/** Returns the handlers by the names of fuse-native's operations. */
export function handlersOf(fs: FileSystem): Record<string, Handler> {
  const files = new Descriptors();
  const numbers = new InodeNumbers();
  return { ...fileHandlers(fs, files), ...nameHandlers(fs, numbers), ...attributeHandlers(fs, files, numbers) };
}
