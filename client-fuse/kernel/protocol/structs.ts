// The structures of linux/fuse.h, under the header's own names. Each maps the fields that we use to their offsets in
// bytes, and has `sizeof` where the size is needed. test/client-fuse/kernel/protocol.test.js checks every number
// against the header.
//
// decode.ts reads requests with these offsets, and encode.ts writes replies and notifications. Both assume a
// little-endian machine. This file must import nothing, because the notifier process loads it.

// The headers of all messages.

export const fuse_in_header = { sizeof: 40, len: 0, opcode: 4, unique: 8, nodeid: 16, uid: 24, gid: 28, pid: 32 };
export const fuse_out_header = { sizeof: 16, len: 0, error: 4, unique: 8 };

// The session.

export const fuse_init_in = { major: 0, minor: 4, flags: 12, flags2: 16 };
export const fuse_init_out = {
  sizeof: 64,
  major: 0,
  minor: 4,
  max_readahead: 8,
  flags: 12,
  max_background: 16,
  congestion_threshold: 18,
  max_write: 20,
  time_gran: 24,
  max_pages: 28,
  flags2: 32,
};
export const fuse_interrupt_in = { unique: 0 };

// Names.

export const fuse_entry_out = {
  sizeof: 128,
  nodeid: 0,
  entry_valid: 16,
  attr_valid: 24,
  entry_valid_nsec: 32,
  attr_valid_nsec: 36,
  attr: 40,
};
export const fuse_forget_in = { nlookup: 0 };
export const fuse_batch_forget_in = { sizeof: 8, count: 0 };
export const fuse_forget_one = { sizeof: 16, nodeid: 0, nlookup: 8 };
export const fuse_mknod_in = { sizeof: 16, mode: 0, rdev: 4 };
export const fuse_mkdir_in = { sizeof: 8, mode: 0 };
export const fuse_link_in = { sizeof: 8, oldnodeid: 0 };
export const fuse_rename_in = { sizeof: 8, newdir: 0 };
export const fuse_rename2_in = { sizeof: 16, newdir: 0, flags: 8 };
export const fuse_dirent = { ino: 0, off: 8, namelen: 16, type: 20, name: 24 };
export const fuse_direntplus = { entry_out: 0, dirent: 128 };

// Attributes.

export const fuse_attr = {
  ino: 0,
  size: 8,
  blocks: 16,
  atime: 24,
  mtime: 32,
  ctime: 40,
  atimensec: 48,
  mtimensec: 52,
  ctimensec: 56,
  mode: 60,
  nlink: 64,
  uid: 68,
  gid: 72,
  rdev: 76,
  blksize: 80,
};
export const fuse_attr_out = { sizeof: 104, attr_valid: 0, attr_valid_nsec: 8, attr: 16 };
export const fuse_setattr_in = {
  valid: 0,
  fh: 8,
  size: 16,
  atime: 32,
  mtime: 40,
  atimensec: 56,
  mtimensec: 60,
  mode: 68,
  uid: 76,
  gid: 80,
};
export const fuse_setxattr_in = { size: 0, flags: 4 };
export const fuse_getxattr_in = { sizeof: 8, size: 0 };
export const fuse_getxattr_out = { sizeof: 8, size: 0 };
export const fuse_kstatfs = {
  blocks: 0,
  bfree: 8,
  bavail: 16,
  files: 24,
  ffree: 32,
  bsize: 40,
  namelen: 44,
  frsize: 48,
};
export const fuse_statfs_out = { sizeof: 80, st: 0 };

// Open files.

export const fuse_getattr_in = { getattr_flags: 0 };
export const fuse_open_in = { flags: 0, open_flags: 4 };
export const fuse_create_in = { sizeof: 16, flags: 0, mode: 4 };
export const fuse_open_out = { sizeof: 16, fh: 0, open_flags: 8 };
export const fuse_read_in = { fh: 0, offset: 8, size: 16, read_flags: 20, flags: 32 };
export const fuse_write_in = { sizeof: 40, fh: 0, offset: 8, size: 16, write_flags: 20, flags: 32 };
export const fuse_write_out = { sizeof: 8, size: 0 };
export const fuse_flush_in = { fh: 0, lock_owner: 16 };
export const fuse_release_in = { fh: 0 };
export const fuse_fsync_in = { fh: 0 };
export const fuse_fallocate_in = { fh: 0, offset: 8, length: 16, mode: 24 };
export const fuse_copy_file_range_in = { fh_in: 0, off_in: 8, fh_out: 24, off_out: 32, len: 40 };
export const fuse_lseek_in = { fh: 0, offset: 8, whence: 16 };
export const fuse_lseek_out = { sizeof: 8, offset: 0 };

// Locks.

export const fuse_file_lock = { start: 0, end: 8, type: 16, pid: 20 };
export const fuse_lk_in = { fh: 0, owner: 8, lk: 16, lk_flags: 40 };
export const fuse_lk_out = { sizeof: 24, lk: 0 };

// Notifications.

export const fuse_notify_inval_inode_out = { sizeof: 24, ino: 0, off: 8, len: 16 };
export const fuse_notify_inval_entry_out = { sizeof: 16, parent: 0, namelen: 8, flags: 12 };
export const fuse_notify_store_out = { sizeof: 24, nodeid: 0, size: 16 };
