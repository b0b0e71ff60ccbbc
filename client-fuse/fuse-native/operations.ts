import { constants } from 'node:fs';
import { FsError, hasCode } from '../../base/errno.js';
import { XATTR_CREATE, XATTR_REPLACE } from '../../wire/calls/metadata.js';
import type { FileHandle, FileSystem } from '../library/index.js';
import { InodeNumbers, narrowSpace, narrowStats } from './narrowing.js';

const { O_WRONLY, O_RDWR, O_CREAT, O_EXCL, O_DIRECT, O_NOFOLLOW, S_IFDIR } = constants;
/** The kernel does the rest itself: it truncates, syncs, and gives each append its offset. */
const PASSED_FLAGS = O_WRONLY | O_RDWR | O_DIRECT;
/** The kernel has followed links already. */
const OWN = { follow: false };

/** A count of bytes, or the results that follow a status of 0. */
export type Outcome = number | unknown[] | void;
export type Handler = (...args: never[]) => Promise<Outcome>;

/** Open files by descriptor. The addon has 31 bits for one, so numbers are used again. */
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

  /** Does not wait: while libfuse thinks a file open, it hides the file instead of unlinking it. */
  release(fd: number): Promise<void> {
    // A failure has been told by the flush that came before.
    this.get(fd)
      .close()
      .catch(() => {});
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
        // We are not told the flags. After ESTALE the kernel looks again, and then opens the file or fails by them.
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
      // Without the right to search a directory, its names can still be read.
      const known = (await Promise.allSettled(dots)).flatMap((dot) => (dot.status === 'fulfilled' ? dot.value : []));
      const entries = [...known, ...(await fs.readdir(path, { withFileTypes: true }))];
      return [
        entries.map(({ name }) => name),
        entries.map(({ type, ino }) => ({ mode: type, ino: numbers.narrow(ino) })),
      ];
    },
    async fsyncdir(path: string) {
      const directory = await fs.open(path);
      await directory.sync().finally(() => directory.close());
    },
    mkdir: async (path: string, mode: number) => void (await fs.mkdir(path, mode)),
    mknod: (path: string, mode: number, rdev: number) => fs.mknod(path, mode, rdev),
    rmdir: (path: string) => fs.rmdir(path),
    unlink: (path: string) => fs.unlink(path),
    rename: (from: string, to: string) => fs.rename(from, to),
    link: (from: string, to: string) => fs.link(from, to),
    symlink: (target: string, path: string) => fs.symlink(target, path),
    readlink: async (path: string) => [await fs.readlink(path)],
  };
}

/** Milliseconds before 1970 arrive as huge unsigned ones. */
const inNs = (ms: number): bigint => (ms > Number.MAX_SAFE_INTEGER ? 0n : BigInt(ms) * 1_000_000n);

function attributeHandlers(fs: FileSystem, files: Descriptors, numbers: InodeNumbers): Record<string, Handler> {
  return {
    getattr: async (path: string) => [narrowStats(await fs.lstat(path), numbers)],
    fgetattr: async (path: string, fd: number) => [
      narrowStats(await (files.find(fd)?.stat() ?? fs.lstat(path)), numbers),
    ],
    statfs: async () => [narrowSpace(await fs.statfs())],
    truncate: (path: string, size: number) => fs.truncate(path, size),
    chmod: (path: string, mode: number) => fs.chmod(path, mode),
    chown: (path: string, uid: number, gid: number) => fs.lchown(path, uid, gid),
    utimens: (path: string, atimeMs: number, mtimeMs: number) => fs.lutimes(path, inNs(atimeMs), inNs(mtimeMs)),
    getxattr: async (path: string, name: string) => [await fs.getxattr(path, name, OWN)],
    listxattr: async (path: string) => [
      Buffer.from((await fs.listxattr(path, OWN)).map((name) => `${name}\0`).join('')),
    ],
    setxattr: (path: string, name: string, value: Buffer, _position: number, flags: number) =>
      fs.setxattr(path, name, Buffer.from(value), {
        ...OWN,
        create: (flags & XATTR_CREATE) !== 0,
        replace: (flags & XATTR_REPLACE) !== 0,
      }),
    removexattr: (path: string, name: string) => fs.removexattr(path, name, OWN),
  };
}

/** libfuse's path API in terms of the library, by the names of fuse-native's operations. */
export function handlersOf(fs: FileSystem): Record<string, Handler> {
  const [files, numbers] = [new Descriptors(), new InodeNumbers()];
  return { ...fileHandlers(fs, files), ...nameHandlers(fs, numbers), ...attributeHandlers(fs, files, numbers) };
}
