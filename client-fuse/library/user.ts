import { constants } from 'node:fs';
import { FsError } from '../../base/errno.js';
import { isDirectory, S_ISGID, S_ISVTX, type Attr } from '../../wire/model/inode.js';
import { GROUP_SHIFT, OWNER_SHIFT } from '../posix.js';

const { W_OK, X_OK, S_IXUSR, S_IXGRP, S_IXOTH } = constants;

/** The user for whom a connection acts, and the permission checks that the kernel would make for a mount. */
export class User {
  constructor(
    readonly uid: number,
    readonly gid: number,
    private readonly groups: readonly number[],
    readonly umask: number,
  ) {}

  get isRoot(): boolean {
    return this.uid === 0;
  }

  isOwnerOrRoot(attr: Attr): boolean {
    return this.isRoot || attr.uid === this.uid;
  }

  isInGroupOrRoot(gid: number): boolean {
    return this.isRoot || this.isMember(gid);
  }

  /** `wanted` is any combination of `R_OK`, `W_OK` and `X_OK`. */
  mayAccess(attr: Attr, wanted: number): boolean {
    // Root may do anything, except execute a file that nobody may execute.
    if (this.isRoot) return !(wanted & X_OK) || isDirectory(attr) || (attr.mode & (S_IXUSR | S_IXGRP | S_IXOTH)) !== 0;
    let granted = attr.mode;
    if (attr.uid === this.uid) granted >>= OWNER_SHIFT;
    else if (this.isMember(attr.gid)) granted >>= GROUP_SHIFT;
    return (granted & wanted) === wanted;
  }

  requireAccess(attr: Attr, wanted: number): void {
    if (!this.mayAccess(attr, wanted)) throw new FsError('EACCES');
  }

  requireOwner(attr: Attr): void {
    if (!this.isOwnerOrRoot(attr)) throw new FsError('EPERM');
  }

  requireRemovable(parent: Attr, attr: Attr): void {
    this.requireAccess(parent, W_OK | X_OK);
    if (parent.mode & S_ISVTX && !this.isOwnerOrRoot(parent)) this.requireOwner(attr);
  }

  /**
   * Applies the umask. If the inode inherits a group that the user is not in, it must not be able to run as that group.
   */
  newInode(parent: Attr, mode: number): { mode: number; uid: number; gid: number } {
    const dropsSetGid = parent.mode & S_ISGID && mode & S_IXGRP && !this.isInGroupOrRoot(parent.gid);
    return { mode: mode & ~this.umask & ~(dropsSetGid ? S_ISGID : 0), uid: this.uid, gid: this.gid };
  }

  private isMember(gid: number): boolean {
    return gid === this.gid || this.groups.includes(gid);
  }
}
