// Encodes replies and notifications. Each exported function is named after the structure that it builds (`entryOut` for
// `fuse_entry_out`). Fields that it does not set are zero.
import { sum } from '../../../policy/numbers.js';
import type { Entry } from '../../../wire/calls/metadata.js';
import type { ByteString } from '../../../wire/model/basics.js';
import { isDirectory, type Attr } from '../../../wire/model/inode.js';
import { REQUEST_BYTES } from '../../core/io/pool.js';
import type { AttrResult } from '../../core/cache/metadata.js';
import { STAT_BLOCK_BYTES } from '../../posix.js';
import { NOTIFY } from './constants.js';
import type { FileLock } from './decode.js';
import {
  fuse_attr,
  fuse_attr_out,
  fuse_dirent,
  fuse_direntplus,
  fuse_entry_out,
  fuse_file_lock,
  fuse_getxattr_out,
  fuse_init_out,
  fuse_kstatfs,
  fuse_lk_out,
  fuse_lseek_out,
  fuse_notify_inval_entry_out,
  fuse_notify_inval_inode_out,
  fuse_notify_store_out,
  fuse_open_out,
  fuse_out_header,
  fuse_statfs_out,
  fuse_write_out,
} from './structs.js';

const NS_PER_SECOND = 1_000_000_000n;
const DIRENT_ALIGNMENT = 8;
/** The C library and the kernel each allocate a buffer of a directory's block size to list it. */
const DIRECTORY_BLOCK_BYTES = 32 << 10;
/** A directory entry's type (DT_REG and so on) is the S_IFMT bits of the mode, shifted right by this. */
const DIRENT_TYPE_SHIFT = 12;

/** Unlike `Buffer.alloc`, this takes small buffers from Node's pool. */
function zeroed(bytes: number): Buffer {
  return Buffer.allocUnsafe(bytes).fill(0);
}

function writeU64(out: Buffer, offset: number, value: number): void {
  out.writeUInt32LE(value % 2 ** 32, offset);
  out.writeUInt32LE(Math.floor(value / 2 ** 32), offset + 4);
}

function writeTime(out: Buffer, secondsOffset: number, nanosecondsOffset: number, timeNs: bigint): void {
  let seconds = timeNs / NS_PER_SECOND;
  // Before 1970, round the seconds down, because the nanoseconds are unsigned.
  if (timeNs < 0n && seconds * NS_PER_SECOND !== timeNs) seconds--;
  out.writeBigInt64LE(seconds, secondsOffset);
  out.writeUInt32LE(Number(timeNs - seconds * NS_PER_SECOND), nanosecondsOffset);
}

/** The seconds have 64 bits, but a cache timeout never needs the upper half, which stays zero. */
function writeCacheTimeout(out: Buffer, secondsOffset: number, nanosecondsOffset: number, validMs: number): void {
  out.writeUInt32LE(Math.floor(validMs / 1000), secondsOffset);
  out.writeUInt32LE(Math.floor((validMs % 1000) * 1e6), nanosecondsOffset);
}

function writeAttr(out: Buffer, start: number, attr: Attr): void {
  writeU64(out, start + fuse_attr.ino, attr.ino);
  writeU64(out, start + fuse_attr.size, attr.size);
  writeU64(out, start + fuse_attr.blocks, Math.ceil(attr.allocatedBytes / STAT_BLOCK_BYTES));
  writeTime(out, start + fuse_attr.atime, start + fuse_attr.atimensec, attr.atimeNs);
  writeTime(out, start + fuse_attr.mtime, start + fuse_attr.mtimensec, attr.mtimeNs);
  writeTime(out, start + fuse_attr.ctime, start + fuse_attr.ctimensec, attr.ctimeNs);
  out.writeUInt32LE(attr.mode, start + fuse_attr.mode);
  out.writeUInt32LE(attr.nlink, start + fuse_attr.nlink);
  out.writeUInt32LE(attr.uid, start + fuse_attr.uid);
  out.writeUInt32LE(attr.gid, start + fuse_attr.gid);
  out.writeUInt32LE(attr.rdev, start + fuse_attr.rdev);
  out.writeUInt32LE(isDirectory(attr) ? DIRECTORY_BLOCK_BYTES : REQUEST_BYTES, start + fuse_attr.blksize);
}

function writeEntry(out: Buffer, start: number, { attr, validMs }: AttrResult, entryValidMs: number): void {
  writeU64(out, start + fuse_entry_out.nodeid, attr.ino);
  writeCacheTimeout(out, start + fuse_entry_out.entry_valid, start + fuse_entry_out.entry_valid_nsec, entryValidMs);
  writeCacheTimeout(out, start + fuse_entry_out.attr_valid, start + fuse_entry_out.attr_valid_nsec, validMs);
  writeAttr(out, start + fuse_entry_out.attr, attr);
}

function writeOpen(out: Buffer, start: number, fh: number, openFlags: number): void {
  writeU64(out, start + fuse_open_out.fh, fh);
  out.writeUInt32LE(openFlags, start + fuse_open_out.open_flags);
}

/** Fills in the `fuse_out_header` at the start of `out`. `error` is 0 or a negative errno. */
export function writeOutHeader(out: Buffer, bodyBytes: number, error: number, unique: number): void {
  out.writeUInt32LE(fuse_out_header.sizeof + bodyBytes, fuse_out_header.len);
  out.writeInt32LE(error, fuse_out_header.error);
  writeU64(out, fuse_out_header.unique, unique);
}

// Replies. `FuseDevice.send` puts the header before them.

export interface InitOut {
  major: number;
  minor: number;
  maxReadahead: number;
  flags: number;
  maxBackground: number;
  congestionThreshold: number;
  maxWrite: number;
  timeGranNs: number;
  maxPages: number;
  flags2: number;
}

export function initOut(init: InitOut): Buffer {
  const out = zeroed(fuse_init_out.sizeof);
  out.writeUInt32LE(init.major, fuse_init_out.major);
  out.writeUInt32LE(init.minor, fuse_init_out.minor);
  out.writeUInt32LE(init.maxReadahead, fuse_init_out.max_readahead);
  out.writeUInt32LE(init.flags, fuse_init_out.flags);
  out.writeUInt16LE(init.maxBackground, fuse_init_out.max_background);
  out.writeUInt16LE(init.congestionThreshold, fuse_init_out.congestion_threshold);
  out.writeUInt32LE(init.maxWrite, fuse_init_out.max_write);
  out.writeUInt32LE(init.timeGranNs, fuse_init_out.time_gran);
  out.writeUInt16LE(init.maxPages, fuse_init_out.max_pages);
  out.writeUInt32LE(init.flags2, fuse_init_out.flags2);
  return out;
}

/** The kernel may cache the name for `entryValidMs`, and the attributes for `found.validMs`. */
export function entryOut(found: AttrResult, entryValidMs: number): Buffer {
  const out = zeroed(fuse_entry_out.sizeof);
  writeEntry(out, 0, found, entryValidMs);
  return out;
}

/** An entry without an inode says that the name does not exist. The kernel may cache that for `validMs`. */
export function missingEntryOut(validMs: number): Buffer {
  const out = zeroed(fuse_entry_out.sizeof);
  writeCacheTimeout(out, fuse_entry_out.entry_valid, fuse_entry_out.entry_valid_nsec, validMs);
  return out;
}

export function attrOut({ attr, validMs }: AttrResult): Buffer {
  const out = zeroed(fuse_attr_out.sizeof);
  writeCacheTimeout(out, fuse_attr_out.attr_valid, fuse_attr_out.attr_valid_nsec, validMs);
  writeAttr(out, fuse_attr_out.attr, attr);
  return out;
}

export function openOut(fh: number, openFlags: number): Buffer {
  const out = zeroed(fuse_open_out.sizeof);
  writeOpen(out, 0, fh, openFlags);
  return out;
}

/** The reply to CREATE is a `fuse_entry_out` followed by a `fuse_open_out`. */
export function createOut(created: AttrResult, entryValidMs: number, fh: number, openFlags: number): Buffer {
  const out = zeroed(fuse_entry_out.sizeof + fuse_open_out.sizeof);
  writeEntry(out, 0, created, entryValidMs);
  writeOpen(out, fuse_entry_out.sizeof, fh, openFlags);
  return out;
}

export function writeOut(size: number): Buffer {
  const out = zeroed(fuse_write_out.sizeof);
  out.writeUInt32LE(size, fuse_write_out.size);
  return out;
}

export function lseekOut(offset: number): Buffer {
  const out = zeroed(fuse_lseek_out.sizeof);
  writeU64(out, fuse_lseek_out.offset, offset);
  return out;
}

export function getxattrOut(size: number): Buffer {
  const out = zeroed(fuse_getxattr_out.sizeof);
  out.writeUInt32LE(size, fuse_getxattr_out.size);
  return out;
}

export function statfsOut(st: Record<keyof typeof fuse_kstatfs, number>): Buffer {
  const out = zeroed(fuse_statfs_out.sizeof);
  const start = fuse_statfs_out.st;
  writeU64(out, start + fuse_kstatfs.blocks, st.blocks);
  writeU64(out, start + fuse_kstatfs.bfree, st.bfree);
  writeU64(out, start + fuse_kstatfs.bavail, st.bavail);
  writeU64(out, start + fuse_kstatfs.files, st.files);
  writeU64(out, start + fuse_kstatfs.ffree, st.ffree);
  out.writeUInt32LE(st.bsize, start + fuse_kstatfs.bsize);
  out.writeUInt32LE(st.namelen, start + fuse_kstatfs.namelen);
  out.writeUInt32LE(st.frsize, start + fuse_kstatfs.frsize);
  return out;
}

export function lkOut(lk: FileLock): Buffer {
  const out = zeroed(fuse_lk_out.sizeof);
  out.writeBigUInt64LE(lk.start, fuse_lk_out.lk + fuse_file_lock.start);
  out.writeBigUInt64LE(lk.end, fuse_lk_out.lk + fuse_file_lock.end);
  out.writeUInt32LE(lk.type, fuse_lk_out.lk + fuse_file_lock.type);
  out.writeUInt32LE(lk.pid, fuse_lk_out.lk + fuse_file_lock.pid);
  return out;
}

/** The reply to READDIR, a list of `fuse_dirent`, or with `plus` to READDIRPLUS, a list of `fuse_direntplus`. */
export class DirentList {
  private readonly out: Buffer;
  /** Where the `fuse_dirent` starts within each record. */
  private readonly direntOffset: number;
  private usedBytes = 0;

  /** The list has room for as many of `entries` as fit into `maxBytes`. */
  constructor(entries: readonly Entry[], maxBytes: number, { plus }: { plus: boolean }) {
    this.direntOffset = plus ? fuse_direntplus.dirent : 0;
    this.out = zeroed(
      Math.min(
        maxBytes,
        sum(entries, ({ name }) => this.recordBytes(name)),
      ),
    );
  }

  hasSpaceFor(name: ByteString): boolean {
    return this.usedBytes + this.recordBytes(name) <= this.out.length;
  }

  /**
   * `nextPosition` is where a listing resumes after this entry. Only a `plus` list takes `found`. Without it, the
   * record's `fuse_entry_out` stays zero, and the kernel caches nothing about the name.
   */
  add({ name, ino, type }: Entry, nextPosition: number, found?: AttrResult, entryValidMs = 0): void {
    const { out } = this;
    if (found) writeEntry(out, this.usedBytes + fuse_direntplus.entry_out, found, entryValidMs);
    const start = this.usedBytes + this.direntOffset;
    writeU64(out, start + fuse_dirent.ino, ino);
    writeU64(out, start + fuse_dirent.off, nextPosition);
    out.writeUInt32LE(name.length, start + fuse_dirent.namelen);
    out.writeUInt32LE(type >> DIRENT_TYPE_SHIFT, start + fuse_dirent.type);
    out.write(name, start + fuse_dirent.name, 'latin1');
    this.usedBytes += this.recordBytes(name);
  }

  toBuffer(): Buffer {
    return this.out.subarray(0, this.usedBytes);
  }

  private recordBytes(name: ByteString): number {
    return this.direntOffset + Math.ceil((fuse_dirent.name + name.length) / DIRENT_ALIGNMENT) * DIRENT_ALIGNMENT;
  }
}

// Notifications. These come with their header.

/** A notification's header has 0 in `unique`, and the notification's code in `error`. */
function newNotification(code: number, bodyBytes: number): Buffer {
  const out = zeroed(fuse_out_header.sizeof + bodyBytes);
  writeOutHeader(out, bodyBytes, code, 0);
  return out;
}

/** Invalidates the attributes, and the pages from `off` on unless that is negative. A `len` of 0 means to the end. */
export function notifyInvalInodeOut({ ino, off, len }: { ino: number; off: number; len: number }): Buffer {
  const out = newNotification(NOTIFY.INVAL_INODE, fuse_notify_inval_inode_out.sizeof);
  const start = fuse_out_header.sizeof;
  writeU64(out, start + fuse_notify_inval_inode_out.ino, ino);
  out.writeBigInt64LE(BigInt(off), start + fuse_notify_inval_inode_out.off);
  writeU64(out, start + fuse_notify_inval_inode_out.len, len);
  return out;
}

export function notifyInvalEntryOut(parent: number, name: ByteString, flags: number): Buffer {
  // The name and a null byte follow the structure.
  const out = newNotification(NOTIFY.INVAL_ENTRY, fuse_notify_inval_entry_out.sizeof + name.length + 1);
  const start = fuse_out_header.sizeof;
  writeU64(out, start + fuse_notify_inval_entry_out.parent, parent);
  out.writeUInt32LE(name.length, start + fuse_notify_inval_entry_out.namelen);
  out.writeUInt32LE(flags, start + fuse_notify_inval_entry_out.flags);
  out.write(name, start + fuse_notify_inval_entry_out.sizeof, 'latin1');
  return out;
}

/** The `bytes` from the start of the file must be sent after this. */
export function notifyStoreOut(ino: number, bytes: number): Buffer {
  const out = zeroed(fuse_out_header.sizeof + fuse_notify_store_out.sizeof);
  writeOutHeader(out, fuse_notify_store_out.sizeof + bytes, NOTIFY.STORE, 0);
  writeU64(out, fuse_out_header.sizeof + fuse_notify_store_out.nodeid, ino);
  out.writeUInt32LE(bytes, fuse_out_header.sizeof + fuse_notify_store_out.size);
  return out;
}
