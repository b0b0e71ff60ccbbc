// The rules of POSIX and Linux that a mount and the library must apply in the same way.
import { constants } from 'node:fs';
import type { ByteString } from '../wire/model/basics.js';

/** The number of inodes that `statfs` reports. The cluster has no such limit. */
export const TOTAL_INODES = 2 ** 40;

/** The unit of `st_blocks`, whatever the file system's block size is. */
export const STAT_BLOCK_BYTES = 512;

/**
 * Shifting a mode right by these brings the owner's or the group's permissions to the bits of `R_OK`, `W_OK` and
 * `X_OK`.
 */
export const OWNER_SHIFT = 6;
export const GROUP_SHIFT = 3;

/** Whether the flags of `open` allow reading. */
export const isReadable = (flags: number): boolean => (flags & constants.O_WRONLY) === 0;

/** Whether the flags of `open` allow writing. */
export const isWritable = (flags: number): boolean => (flags & (constants.O_WRONLY | constants.O_RDWR)) !== 0;

/** The `system.` namespace is left out, because an ACL that was stored but not enforced would be worse than none. */
export const isSupportedXattr = (name: ByteString): boolean => /^(user|trusted|security)\./.test(name);

export const isVisibleXattr = (name: ByteString, uid: number): boolean => uid === 0 || !name.startsWith('trusted.');
