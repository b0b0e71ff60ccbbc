import { constants } from 'node:fs';
import type { ByteString } from '../wire/model/basics.js';

/** The rules of POSIX and Linux that a mount and the library must apply alike. */

/** What `statfs` shows. The cluster has no such limit. */
export const TOTAL_INODES = 2 ** 40;

export const reads = (flags: number): boolean => (flags & constants.O_WRONLY) === 0;
export const writes = (flags: number): boolean => (flags & (constants.O_WRONLY | constants.O_RDWR)) !== 0;

/** Not `system.`: an ACL that was stored but not enforced would be worse than none. */
export const isSupportedXattr = (name: ByteString): boolean => /^(user|trusted|security)\./.test(name);

export const isVisibleXattr = (name: ByteString, uid: number): boolean => uid === 0 || !name.startsWith('trusted.');
