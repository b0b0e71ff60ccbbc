import { clampTime, type Attr } from '../../wire/model/inode.js';
import { REQUEST_BYTES } from '../core/io/pool.js';
import type { AttrResult } from '../core/namespace.js';

/** Constants and structures of `linux/fuse.h`, for a little-endian machine. */

export const MAJOR = 7;
export const MINOR = 39;
/** Linux 4.20, the first with large requests. */
export const OLDEST_MINOR = 28;
/** Linux 6.9, the first with `RWF_NOAPPEND`. */
export const NOAPPEND_MINOR = 40;

export const IN_HEADER_BYTES = 40;
export const OUT_HEADER_BYTES = 16;
export const ENTRY_BYTES = 128;
const ATTR_OUT_BYTES = 104;
export const OPEN_OUT_BYTES = 16;

export const INIT = {
  ASYNC_READ: 1 << 0,
  POSIX_LOCKS: 1 << 1,
  EXPORT_SUPPORT: 1 << 4,
  BIG_WRITES: 1 << 5,
  FLOCK_LOCKS: 1 << 10,
  AUTO_INVAL_DATA: 1 << 12,
  DO_READDIRPLUS: 1 << 13,
  READDIRPLUS_AUTO: 1 << 14,
  ASYNC_DIO: 1 << 15,
  PARALLEL_DIROPS: 1 << 18,
  MAX_PAGES: 1 << 22,
  CACHE_SYMLINKS: 1 << 23,
  HANDLE_KILLPRIV_V2: 1 << 28,
  INIT_EXT: 1 << 30,
};
/** Bit 36, in the second word of flags. Linux 6.6. */
export const INIT2_DIRECT_IO_ALLOW_MMAP = 1 << 4;

export const FATTR = {
  MODE: 1,
  UID: 2,
  GID: 4,
  SIZE: 8,
  ATIME: 16,
  MTIME: 32,
  FH: 64,
  ATIME_NOW: 128,
  MTIME_NOW: 256,
  KILL_SUIDGID: 2048,
};
export const FOPEN = { DIRECT_IO: 1, KEEP_CACHE: 2, PARALLEL_DIRECT_WRITES: 64 };
export const WRITE_FLAG = { CACHE: 1, KILL_SUIDGID: 4 };
/** A read for a program has it, and one for the page cache does not. */
export const READ_LOCKOWNER = 2;
export const LK_FLOCK = 1;
export const LOCK_TYPE = { READ: 0, WRITE: 1, UNLOCK: 2 };
export const NOTIFY_INVAL_INODE = 2;
export const NOTIFY_INVAL_ENTRY = 3;

const BILLION = 1_000_000_000n;

/** Exact up to 2^53. */
export function readU64(buffer: Buffer, at: number): number {
  return buffer.readUInt32LE(at) + buffer.readUInt32LE(at + 4) * 2 ** 32;
}

export function writeU64(buffer: Buffer, at: number, value: number): void {
  buffer.writeUInt32LE(value % 2 ** 32, at);
  buffer.writeUInt32LE(Math.floor(value / 2 ** 32), at + 4);
}

export function readTime(buffer: Buffer, secondsAt: number, nanosecondsAt: number): bigint {
  return clampTime(buffer.readBigInt64LE(secondsAt) * BILLION + BigInt(buffer.readUInt32LE(nanosecondsAt)));
}

function writeTime(buffer: Buffer, secondsAt: number, nanosecondsAt: number, timeNs: bigint): void {
  let seconds = timeNs / BILLION;
  if (timeNs < 0n && seconds * BILLION !== timeNs) seconds--;
  buffer.writeBigInt64LE(seconds, secondsAt);
  buffer.writeUInt32LE(Number(timeNs - seconds * BILLION), nanosecondsAt);
}

function writeValidity(buffer: Buffer, secondsAt: number, nanosecondsAt: number, validMs: number): void {
  buffer.writeUInt32LE(Math.floor(validMs / 1000), secondsAt);
  buffer.writeUInt32LE(Math.floor((validMs % 1000) * 1e6), nanosecondsAt);
}

/** `fuse_attr`. */
function writeAttr(buffer: Buffer, at: number, attr: Attr): void {
  writeU64(buffer, at, attr.ino);
  writeU64(buffer, at + 8, attr.size);
  writeU64(buffer, at + 16, Math.ceil(attr.allocatedBytes / 512));
  writeTime(buffer, at + 24, at + 48, attr.atimeNs);
  writeTime(buffer, at + 32, at + 52, attr.mtimeNs);
  writeTime(buffer, at + 40, at + 56, attr.ctimeNs);
  buffer.writeUInt32LE(attr.mode, at + 60);
  buffer.writeUInt32LE(attr.nlink, at + 64);
  buffer.writeUInt32LE(attr.uid, at + 68);
  buffer.writeUInt32LE(attr.gid, at + 72);
  buffer.writeUInt32LE(attr.rdev, at + 76);
  buffer.writeUInt32LE(REQUEST_BYTES, at + 80);
}

export function zeroed(bytes: number): Buffer {
  return Buffer.allocUnsafe(bytes).fill(0);
}

/** `fuse_entry_out`, into zeros. */
export function writeEntry(buffer: Buffer, at: number, { attr, validMs }: AttrResult, nameValidMs: number): Buffer {
  writeU64(buffer, at, attr.ino);
  writeValidity(buffer, at + 16, at + 32, nameValidMs);
  writeValidity(buffer, at + 24, at + 36, validMs);
  writeAttr(buffer, at + 40, attr);
  return buffer;
}

/** `fuse_attr_out`. */
export function attrOut({ attr, validMs }: AttrResult): Buffer {
  const out = zeroed(ATTR_OUT_BYTES);
  writeValidity(out, 0, 8, validMs);
  writeAttr(out, 16, attr);
  return out;
}

/** `fuse_open_out`, into zeros. */
export function writeOpened(buffer: Buffer, at: number, handle: number, flags: number): Buffer {
  writeU64(buffer, at, handle);
  buffer.writeUInt32LE(flags, at + 8);
  return buffer;
}
