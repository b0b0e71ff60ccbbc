// The constants of linux/fuse.h that we use. test/client-fuse/kernel/protocol.test.js checks them against the header.

/** The version of the protocol that we speak. */
export const MAJOR = 7;
export const MINOR = 39;
/** The minor version of Linux 4.20, the first with large requests. */
export const OLDEST_MINOR = 28;
/** The minor version of Linux 6.9, the first with `RWF_NOAPPEND`. */
export const NOAPPEND_MINOR = 40;

export const OPCODE = {
  LOOKUP: 1,
  FORGET: 2,
  GETATTR: 3,
  SETATTR: 4,
  READLINK: 5,
  SYMLINK: 6,
  MKNOD: 8,
  MKDIR: 9,
  UNLINK: 10,
  RMDIR: 11,
  RENAME: 12,
  LINK: 13,
  OPEN: 14,
  READ: 15,
  WRITE: 16,
  STATFS: 17,
  RELEASE: 18,
  FSYNC: 20,
  SETXATTR: 21,
  GETXATTR: 22,
  LISTXATTR: 23,
  REMOVEXATTR: 24,
  FLUSH: 25,
  INIT: 26,
  OPENDIR: 27,
  READDIR: 28,
  RELEASEDIR: 29,
  FSYNCDIR: 30,
  GETLK: 31,
  SETLK: 32,
  SETLKW: 33,
  CREATE: 35,
  INTERRUPT: 36,
  BATCH_FORGET: 42,
  FALLOCATE: 43,
  READDIRPLUS: 44,
  RENAME2: 45,
  LSEEK: 46,
  COPY_FILE_RANGE: 47,
};

export const NOTIFY = { INVAL_INODE: 2, INVAL_ENTRY: 3, STORE: 4 };

/** With this in `fuse_notify_inval_entry_out.flags`, the kernel keeps the name, but looks it up before its next use. */
export const FUSE_EXPIRE_ONLY = 1 << 0;
/** In `fuse_getattr_in.getattr_flags`: the request is for a read or a seek, and not for a `stat`. */
export const FUSE_GETATTR_FH = 1 << 0;
/** In `fuse_open_in.open_flags`: a truncation must clear the set-id bits. */
export const FUSE_OPEN_KILL_SUIDGID = 1 << 0;

/** The features in `fuse_init_in.flags` that we ask for, if the kernel offers them. */
export const INIT_FLAGS = {
  ASYNC_READ: 1 << 0,
  POSIX_LOCKS: 1 << 1,
  ATOMIC_O_TRUNC: 1 << 3,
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

/** The features in `flags2`, which holds bits 32 to 63 of the header's flags. Linux offers them from 6.5 and 6.6. */
export const INIT_FLAGS2 = { HAS_EXPIRE_ONLY: 1 << 3, DIRECT_IO_ALLOW_MMAP: 1 << 4 };

/** The bits of `fuse_setattr_in.valid`. */
export const FATTR = {
  MODE: 1 << 0,
  UID: 1 << 1,
  GID: 1 << 2,
  SIZE: 1 << 3,
  ATIME: 1 << 4,
  MTIME: 1 << 5,
  FH: 1 << 6,
  ATIME_NOW: 1 << 7,
  MTIME_NOW: 1 << 8,
  KILL_SUIDGID: 1 << 11,
};

/** The bits of `fuse_open_out.open_flags`. */
export const FOPEN = { DIRECT_IO: 1 << 0, KEEP_CACHE: 1 << 1, PARALLEL_DIRECT_WRITES: 1 << 6 };

/**
 * The bits of `fuse_read_in.read_flags`. A program's own read has LOCKOWNER; a read that fills the page cache does not.
 */
export const READ_FLAGS = { LOCKOWNER: 1 << 1 };

/** The bits of `fuse_write_in.write_flags`. */
export const WRITE_FLAGS = { CACHE: 1 << 0, KILL_SUIDGID: 1 << 2 };

/** The bits of `fuse_lk_in.lk_flags`. */
export const LK_FLAGS = { FLOCK: 1 << 0 };

/** The values of `fuse_file_lock.type`, from fcntl.h. */
export const LOCK_TYPE = { F_RDLCK: 0, F_WRLCK: 1, F_UNLCK: 2 };

/** The size of `fuse_setxattr_in` for a driver that, like ours, does not ask for FUSE_SETXATTR_EXT. */
export const FUSE_COMPAT_SETXATTR_IN_SIZE = 8;

/** The ioctl that attaches a newly opened /dev/fuse to an existing mount. */
export const FUSE_DEV_IOC_CLONE = 0x8004e500;
