// The `motleyfs` package: an API like node:fs/promises that talks to a cluster directly, without a mount. This file
// lists its public names, and docs/library.md describes them.
//
// `connect` returns a `FileSystem` (file-system.ts), whose `open` returns a `FileHandle` (file-handle.ts). The client
// core works only on inode numbers, so the library does what the kernel does for a mount: it resolves paths (walk.ts)
// and checks permissions (user.ts). A call that may have failed because of an outdated cache is retried
// (connection.ts). Arguments, results and errors are those of Node on Linux.
export { constants } from 'node:fs';
export type { Mode, TimeLike } from './arguments.js';
export { connect, type ConnectOptions } from './connect.js';
export type { Data, Position } from './contents.js';
export type { PathLike, SystemError } from './errors.js';
export type { FileHandle } from './file-handle.js';
export type { FileSystem, ReaddirOptions, ReadFileOptions, WriteFileOptions } from './file-system.js';
export type { LockOptions, LockRange } from './locks.js';
export type { RenameOptions } from './names.js';
export type { Dirent, Stats, StatsFs } from './stats.js';
export type { ReadStreamOptions, WriteStreamOptions } from './streams.js';
export type { RmOptions } from './trees.js';
export type { SetXattrOptions, XattrOptions } from './xattrs.js';
