import { LRUCache } from 'lru-cache';
import { FsError } from '../../base/errno.js';
import { INODES_PER_FILESET, MAX_FILESETS } from '../../policy/filesets.js';
import { keys } from '../keys.js';
import type { Transaction } from '../transactions/transaction.js';

const RESERVED_AT_ONCE = 256;
const INODES_PER_FILESET_NUMBER = INODES_PER_FILESET / MAX_FILESETS;

/** Gives out inode and file set numbers, none twice. */
export class NumberAllocator {
  private readonly reserved = new LRUCache<number, { next: number; last: number }>({ max: 10_000 });

  allocateInode(tx: Transaction, fileset: number): number {
    const range = this.reserved.get(fileset);
    if (range && range.next <= range.last) return fileset * INODES_PER_FILESET + range.next++;
    const used = tx.get(keys.inodeCount(fileset)) ?? 1;
    const last = used + RESERVED_AT_ONCE;
    if (last >= INODES_PER_FILESET) throw new FsError('ENOSPC', 'the file set has used all its inode numbers');
    tx.put(keys.inodeCount(fileset), last);
    tx.afterCommit.push(() => this.reserved.set(fileset, { next: used + 2, last }));
    return fileset * INODES_PER_FILESET + used + 1;
  }

  /** After a restore: goes on `margin` above both `ino` and all that the store knows to be used. */
  skipInodes(tx: Transaction, fileset: number, ino: number, margin: number): void {
    const used = Math.max(tx.get(keys.inodeCount(fileset)) ?? 1, ino % INODES_PER_FILESET);
    tx.put(keys.inodeCount(fileset), Math.min(INODES_PER_FILESET - 1, used + margin));
    this.reserved.delete(fileset);
  }

  /** Likewise. File sets are far fewer than inodes, and so is their margin. */
  skipFilesets(tx: Transaction, highest: number, margin: number): void {
    const used = Math.max(tx.get(keys.filesetCount) ?? 0, highest);
    tx.put(keys.filesetCount, Math.min(MAX_FILESETS - 1, used + Math.ceil(margin / INODES_PER_FILESET_NUMBER)));
  }

  /** Undefined when all are used. */
  allocateFileset(tx: Transaction): number | undefined {
    const fileset = (tx.get(keys.filesetCount) ?? 0) + 1;
    if (fileset >= MAX_FILESETS) return undefined;
    tx.put(keys.filesetCount, fileset);
    return fileset;
  }
}
