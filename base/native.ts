// Loads the C addon in native/, and declares and documents its functions.
import { createRequire } from 'node:module';

declare const watcherBrand: unique symbol;
export type Watcher = { readonly [watcherBrand]: true };

/** A number that a function returns is the system call's result, or -errno. `checkSyscall` throws on the latter. */
interface Native {
  read(fd: number, into: Buffer): number;
  /** Writes the first `length` bytes of `from`. */
  write(fd: number, from: Buffer, length: number): number;
  readv(fd: number, into: readonly Buffer[]): number;
  writev(fd: number, from: readonly Buffer[]): number;
  pread(fd: number, into: Buffer, position: number, flags: number): number;
  pwritev(fd: number, from: readonly Buffer[], position: number): number;
  /** New files get mode 0600. */
  open(path: string, flags: number): number;
  unlink(path: string): number;
  lseek(fd: number, offset: number, whence: number): number;
  fallocate(fd: number, offset: number, length: number, mode: number): number;
  fadvise(fd: number, offset: number, length: number, advice: number): number;
  /** Stores the file's size and the space that it occupies in `into`. Fails with ENOENT once it has been unlinked. */
  sizes(fd: number, into: Float64Array): number;
  /** Returns the size of the range's pages that are in the page cache or being read into it. Needs Linux 6.5. */
  cachedBytes(fd: number, offset: number, length: number): number;
  /** Returns a number that changes when the file system is mounted again. Before Linux 6.8, numbers may be reused. */
  mountId(fd: number): number;
  /** Takes an exclusive `flock` without waiting. We never unlock, so it is held until the process ends. */
  tryLock(fd: number): number;
  ioctl(fd: number, request: number, argument: Buffer): number;
  setNonblocking(fd: number): number;
  syncfsAsync(fd: number): Promise<number>;
  syncRangeAsync(fd: number, offset: number, length: number, flags: number): Promise<number>;
  fadviseAsync(fd: number, offset: number, length: number, advice: number): Promise<number>;
  fallocateAsync(fd: number, offset: number, length: number, mode: number): Promise<number>;

  /** `listen`, `connect` and `accept` return non-blocking TCP sockets. */
  listen(ip: string, port: number): number;
  connect(ip: string, port: number): number;
  accept(fd: number): number;
  localPort(fd: number): number;
  socketPair(into: Int32Array): number;
  receiveDescriptor(socket: number): number;

  /** Polls `fd` on the event loop for the events given to `setEvents`. The watcher must not be used after `unwatch`. */
  watch(fd: number, onEvents: (events: number) => void): Watcher;
  setEvents(watcher: Watcher, events: number): void;
  unwatch(watcher: Watcher): void;
  /** Keeps the main thread's event loop from sleeping for this long. It yields the processor to any other thread. */
  pollFor(microseconds: number): void;
  /** Returns the total time of the turns that `pollFor` has caused and that had no event. */
  polledMicroseconds(): number;
  createTimer(): number;
  armTimer(fd: number, nanoseconds: number): number;

  /** Returns how far into a memory page the buffer starts. */
  pageOffset(buffer: Buffer): number;
  /**
   * Stores the checksum of each 4 KiB of `data` in `checksums`, starting at byte `at`. The function exists only if the
   * processor has a CRC32C instruction.
   */
  checksumBlocks?: (data: Buffer, checksums: Buffer, at: number) => number;
}

function load(): Native {
  try {
    return createRequire(import.meta.url)('../../build/Release/motley.node') as Native;
  } catch (cause) {
    throw new Error('the native addon is not built; install a C compiler and run "npm rebuild motleyfs"', { cause });
  }
}

export const native = load();

// The events of a watcher, with libuv's values.
export const READABLE = 1;
export const WRITABLE = 2;
/** Polling has failed and stopped. */
export const BROKEN = 4;

// Linux's constants that Node does not export.
export const RWF_NOWAIT = 8;
export const SEEK_END = 2;
export const SEEK_DATA = 3;
export const SEEK_HOLE = 4;
export const FADV_RANDOM = 1;
export const FADV_WILLNEED = 3;
export const FADV_DONTNEED = 4;
export const FALLOC_KEEP_SIZE = 1;
export const FALLOC_PUNCH_HOLE = 2;
export const FALLOC_ZERO_RANGE = 16;
export const SYNC_RANGE_WRITE = 2;
export const SYNC_RANGE_WAIT_AFTER = 4;

const PAGE_BYTES = 4096;

/** Returns a buffer that starts on a page boundary, as `O_DIRECT` requires. Its contents are arbitrary. */
export function alignedBuffer(bytes: number): Buffer {
  const whole = Buffer.allocUnsafeSlow(bytes + PAGE_BYTES);
  const skip = (PAGE_BYTES - native.pageOffset(whole)) % PAGE_BYTES;
  return whole.subarray(skip, skip + bytes);
}
