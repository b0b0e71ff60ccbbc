// Decodes the arguments of requests. Each function is named after the structure that it reads (`readIn` for
// `fuse_read_in`), and also returns the names or data that follow that structure.
//
// The next request reuses the buffer, so a handler must decode before it first awaits. For the same reason, a returned
// Buffer must be copied, or kept with `FuseRequest.keepBuffer`.
import { FsError } from '../../../base/errno.js';
import type { ByteString } from '../../../wire/model/basics.js';
import { clampTime, MAX_NAME_BYTES } from '../../../wire/model/inode.js';
import { REQUEST_BYTES } from '../../core/io/pool.js';
import type { FuseRequest } from '../request.js';
import { FUSE_COMPAT_SETXATTR_IN_SIZE, INIT_FLAGS } from './constants.js';
import {
  fuse_batch_forget_in,
  fuse_copy_file_range_in,
  fuse_create_in,
  fuse_fallocate_in,
  fuse_file_lock,
  fuse_flush_in,
  fuse_forget_in,
  fuse_forget_one,
  fuse_fsync_in,
  fuse_getattr_in,
  fuse_getxattr_in,
  fuse_init_in,
  fuse_interrupt_in,
  fuse_link_in,
  fuse_lk_in,
  fuse_lseek_in,
  fuse_mkdir_in,
  fuse_mknod_in,
  fuse_open_in,
  fuse_read_in,
  fuse_release_in,
  fuse_rename2_in,
  fuse_rename_in,
  fuse_setattr_in,
  fuse_setxattr_in,
  fuse_write_in,
} from './structs.js';

const NS_PER_SECOND = 1_000_000_000n;

/** The offset of whatever follows the null-terminated string `text`, which starts at `offset`. */
const after = (offset: number, text: ByteString): number => offset + text.length + 1;

function fileNameAt(request: FuseRequest, offset: number): ByteString {
  const name = request.string(offset);
  if (name.length > MAX_NAME_BYTES) throw new FsError('ENAMETOOLONG');
  return name;
}

function timeNsAt(request: FuseRequest, secondsOffset: number, nanosecondsOffset: number): bigint {
  const seconds = BigInt.asIntN(64, request.bigU64(secondsOffset));
  return clampTime(seconds * NS_PER_SECOND + BigInt(request.u32(nanosecondsOffset)));
}

/** A lock's owner is an opaque 64-bit value. The metadata servers know it as a string. */
function lockOwnerAt(request: FuseRequest, offset: number): string {
  return request.bytes(offset, BigUint64Array.BYTES_PER_ELEMENT).toString('hex');
}

// The session.

export function initIn(request: FuseRequest): { major: number; minor: number; flags: number; flags2: number } {
  const flags = request.u32(fuse_init_in.flags);
  return {
    major: request.u32(fuse_init_in.major),
    minor: request.u32(fuse_init_in.minor),
    flags,
    // Older kernels end the structure before this field.
    flags2: flags & INIT_FLAGS.INIT_EXT ? request.u32(fuse_init_in.flags2) : 0,
  };
}

export function interruptIn(request: FuseRequest): { unique: number } {
  return { unique: request.u64(fuse_interrupt_in.unique) };
}

// Names.

/** LOOKUP, UNLINK and RMDIR have no structure, only a name. */
export function nameIn(request: FuseRequest): ByteString {
  return fileNameAt(request, 0);
}

export function forgetIn(request: FuseRequest): { nlookup: number } {
  return { nlookup: request.u64(fuse_forget_in.nlookup) };
}

export function batchForgetIn(request: FuseRequest): { nodeid: number; nlookup: number }[] {
  const count = request.u32(fuse_batch_forget_in.count);
  const forgets = [];
  for (let index = 0; index < count; index++) {
    const start = fuse_batch_forget_in.sizeof + index * fuse_forget_one.sizeof;
    forgets.push({
      nodeid: request.u64(start + fuse_forget_one.nodeid),
      nlookup: request.u64(start + fuse_forget_one.nlookup),
    });
  }
  return forgets;
}

export function mknodIn(request: FuseRequest): { mode: number; rdev: number; name: ByteString } {
  return {
    mode: request.u32(fuse_mknod_in.mode),
    rdev: request.u32(fuse_mknod_in.rdev),
    name: fileNameAt(request, fuse_mknod_in.sizeof),
  };
}

export function mkdirIn(request: FuseRequest): { mode: number; name: ByteString } {
  return { mode: request.u32(fuse_mkdir_in.mode), name: fileNameAt(request, fuse_mkdir_in.sizeof) };
}

/** SYMLINK has no structure, only the two strings. */
export function symlinkIn(request: FuseRequest): { name: ByteString; target: ByteString } {
  const name = fileNameAt(request, 0);
  return { name, target: request.string(after(0, name)) };
}

export function linkIn(request: FuseRequest): { oldnodeid: number; name: ByteString } {
  return { oldnodeid: request.u64(fuse_link_in.oldnodeid), name: fileNameAt(request, fuse_link_in.sizeof) };
}

export interface RenameIn {
  newdir: number;
  flags: number;
  oldName: ByteString;
  newName: ByteString;
}

export function renameIn(request: FuseRequest): RenameIn {
  const oldName = fileNameAt(request, fuse_rename_in.sizeof);
  const newName = fileNameAt(request, after(fuse_rename_in.sizeof, oldName));
  return { newdir: request.u64(fuse_rename_in.newdir), flags: 0, oldName, newName };
}

export function rename2In(request: FuseRequest): RenameIn {
  const oldName = fileNameAt(request, fuse_rename2_in.sizeof);
  const newName = fileNameAt(request, after(fuse_rename2_in.sizeof, oldName));
  return { newdir: request.u64(fuse_rename2_in.newdir), flags: request.u32(fuse_rename2_in.flags), oldName, newName };
}

// Attributes.

export interface SetattrIn {
  /** The FATTR bits, which say which of the other fields are set. */
  valid: number;
  fh: number;
  size: number;
  atimeNs: bigint;
  mtimeNs: bigint;
  mode: number;
  uid: number;
  gid: number;
}

export function setattrIn(request: FuseRequest): SetattrIn {
  return {
    valid: request.u32(fuse_setattr_in.valid),
    fh: request.u64(fuse_setattr_in.fh),
    size: request.u64(fuse_setattr_in.size),
    atimeNs: timeNsAt(request, fuse_setattr_in.atime, fuse_setattr_in.atimensec),
    mtimeNs: timeNsAt(request, fuse_setattr_in.mtime, fuse_setattr_in.mtimensec),
    mode: request.u32(fuse_setattr_in.mode),
    uid: request.u32(fuse_setattr_in.uid),
    gid: request.u32(fuse_setattr_in.gid),
  };
}

export function getxattrIn(request: FuseRequest): { size: number; name: ByteString } {
  return { size: request.u32(fuse_getxattr_in.size), name: request.string(fuse_getxattr_in.sizeof) };
}

/** LISTXATTR uses `fuse_getxattr_in` without a name. */
export function listxattrIn(request: FuseRequest): { size: number } {
  return { size: request.u32(fuse_getxattr_in.size) };
}

export function setxattrIn(request: FuseRequest): { flags: number; name: ByteString; value: Buffer } {
  const name = request.string(FUSE_COMPAT_SETXATTR_IN_SIZE);
  const value = request.bytes(after(FUSE_COMPAT_SETXATTR_IN_SIZE, name), request.u32(fuse_setxattr_in.size));
  return { flags: request.u32(fuse_setxattr_in.flags), name, value };
}

/** REMOVEXATTR has no structure, only a name. */
export function removexattrIn(request: FuseRequest): { name: ByteString } {
  return { name: request.string(0) };
}

// Open files. `flags` are always those of open(2).

export function getattrIn(request: FuseRequest): { getattrFlags: number } {
  return { getattrFlags: request.u32(fuse_getattr_in.getattr_flags) };
}

export function openIn(request: FuseRequest): { flags: number; openFlags: number } {
  return { flags: request.u32(fuse_open_in.flags), openFlags: request.u32(fuse_open_in.open_flags) };
}

export function createIn(request: FuseRequest): { flags: number; mode: number; name: ByteString } {
  return {
    flags: request.u32(fuse_create_in.flags),
    mode: request.u32(fuse_create_in.mode),
    name: fileNameAt(request, fuse_create_in.sizeof),
  };
}

export interface ReadIn {
  fh: number;
  offset: number;
  /** The largest reply that the kernel accepts. */
  size: number;
  readFlags: number;
  flags: number;
}

/** READDIR and READDIRPLUS use this structure too. */
export function readIn(request: FuseRequest): ReadIn {
  const size = request.u32(fuse_read_in.size);
  if (size > REQUEST_BYTES) throw new FsError('EINVAL', 'the read is larger than the negotiated maximum');
  return {
    fh: request.u64(fuse_read_in.fh),
    offset: request.u64(fuse_read_in.offset),
    size,
    readFlags: request.u32(fuse_read_in.read_flags),
    flags: request.u32(fuse_read_in.flags),
  };
}

export interface WriteIn {
  fh: number;
  offset: number;
  writeFlags: number;
  flags: number;
  data: Buffer;
}

export function writeIn(request: FuseRequest): WriteIn {
  return {
    fh: request.u64(fuse_write_in.fh),
    offset: request.u64(fuse_write_in.offset),
    writeFlags: request.u32(fuse_write_in.write_flags),
    flags: request.u32(fuse_write_in.flags),
    data: request.bytes(fuse_write_in.sizeof, request.u32(fuse_write_in.size)),
  };
}

export function flushIn(request: FuseRequest): { fh: number; lockOwner: string } {
  return { fh: request.u64(fuse_flush_in.fh), lockOwner: lockOwnerAt(request, fuse_flush_in.lock_owner) };
}

/** RELEASEDIR uses this structure too. */
export function releaseIn(request: FuseRequest): { fh: number } {
  return { fh: request.u64(fuse_release_in.fh) };
}

export function fsyncIn(request: FuseRequest): { fh: number } {
  return { fh: request.u64(fuse_fsync_in.fh) };
}

export function fallocateIn(request: FuseRequest): { fh: number; offset: number; length: number; mode: number } {
  return {
    fh: request.u64(fuse_fallocate_in.fh),
    offset: request.u64(fuse_fallocate_in.offset),
    length: request.u64(fuse_fallocate_in.length),
    mode: request.u32(fuse_fallocate_in.mode),
  };
}

export function copyFileRangeIn(request: FuseRequest): Record<'fhIn' | 'offIn' | 'fhOut' | 'offOut' | 'len', number> {
  return {
    fhIn: request.u64(fuse_copy_file_range_in.fh_in),
    offIn: request.u64(fuse_copy_file_range_in.off_in),
    fhOut: request.u64(fuse_copy_file_range_in.fh_out),
    offOut: request.u64(fuse_copy_file_range_in.off_out),
    len: request.u64(fuse_copy_file_range_in.len),
  };
}

export function lseekIn(request: FuseRequest): { fh: number; offset: number; whence: number } {
  return {
    fh: request.u64(fuse_lseek_in.fh),
    offset: request.u64(fuse_lseek_in.offset),
    whence: request.u32(fuse_lseek_in.whence),
  };
}

// Locks.

/** `fuse_file_lock`. `end` is the last locked byte. */
export interface FileLock {
  start: bigint;
  end: bigint;
  type: number;
  pid: number;
}

export interface LkIn {
  fh: number;
  /** `fh` in the same form as `owner`. */
  fhAsOwner: string;
  owner: string;
  lk: FileLock;
  lkFlags: number;
}

export function lkIn(request: FuseRequest): LkIn {
  return {
    fh: request.u64(fuse_lk_in.fh),
    fhAsOwner: lockOwnerAt(request, fuse_lk_in.fh),
    owner: lockOwnerAt(request, fuse_lk_in.owner),
    lk: {
      start: request.bigU64(fuse_lk_in.lk + fuse_file_lock.start),
      end: request.bigU64(fuse_lk_in.lk + fuse_file_lock.end),
      type: request.u32(fuse_lk_in.lk + fuse_file_lock.type),
      pid: request.u32(fuse_lk_in.lk + fuse_file_lock.pid),
    },
    lkFlags: request.u32(fuse_lk_in.lk_flags),
  };
}
