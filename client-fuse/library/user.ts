import { constants } from 'node:fs';
import { FsError } from '../../base/errno.js';
import { isDirectory, S_ISGID, S_ISVTX, type Attr } from '../../wire/model/inode.js';

const { W_OK, X_OK } = constants;

/** Whom a connection acts for, and the checks that the kernel would make for a mount. */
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

  actsAsOwner(attr: Attr): boolean {
    return this.isRoot || attr.uid === this.uid;
  }

  actsInGroup(gid: number): boolean {
    return this.isRoot || this.isMember(gid);
  }

  /** `wanted` is a sum of `R_OK`, `W_OK` and `X_OK`. */
  may(attr: Attr, wanted: number): boolean {
    if (this.isRoot) return !(wanted & X_OK) || isDirectory(attr) || (attr.mode & 0o111) !== 0;
    const shift = attr.uid === this.uid ? 6 : this.isMember(attr.gid) ? 3 : 0;
    return ((attr.mode >> shift) & wanted) === wanted;
  }

  require(attr: Attr, wanted: number): void {
    if (!this.may(attr, wanted)) throw new FsError('EACCES');
  }

  requireOwner(attr: Attr): void {
    if (!this.actsAsOwner(attr)) throw new FsError('EPERM');
  }

  requireRemovable(parent: Attr, attr: Attr): void {
    this.require(parent, W_OK | X_OK);
    if (parent.mode & S_ISVTX && !this.actsAsOwner(parent)) this.requireOwner(attr);
  }

  /** A file that inherits a group which its maker is not in must not run as that group. */
  newInode(parent: Attr, mode: number): { mode: number; uid: number; gid: number } {
    const foreign = parent.mode & S_ISGID && mode & 0o010 && !this.actsInGroup(parent.gid);
    return { mode: mode & ~this.umask & ~(foreign ? S_ISGID : 0), uid: this.uid, gid: this.gid };
  }

  private isMember(gid: number): boolean {
    return gid === this.gid || this.groups.includes(gid);
  }
}
