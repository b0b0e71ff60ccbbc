import { LRUCache } from 'lru-cache';
import { FsError } from '../../base/errno.js';
import { INODES_PER_FILESET, MAX_FILESETS } from '../../policy/filesets.js';
import { keys } from '../keys.js';
import type { Transaction } from '../transactions/transaction.js';

const RESERVED_AT_ONCE = 256;
/** File sets are far fewer than inodes, so their margin after a restore is smaller by this factor. */
const MARGIN_RATIO = INODES_PER_FILESET / MAX_FILESETS;

/** Allocates inode and file set numbers, and never reuses one. Inode numbers are reserved in the store in batches. */
export class NumberAllocator {
  private readonly reserved = new LRUCache<number, { next: number; last: number }>({ max: 10_000 });

  allocateInode(tx: Transaction, fileset: number): number {
    const range = this.reserved.get(fileset);
    if (range && range.next <= range.last) return fileset * INODES_PER_FILESET + range.next++;
    const first = this.reserveInodes(tx, fileset, RESERVED_AT_ONCE);
    const index = first % INODES_PER_FILESET;
    // This call takes the batch's first number. The others may be used only once the reservation is committed.
    tx.afterCommit.push(() => this.reserved.set(fileset, { next: index + 1, last: index + RESERVED_AT_ONCE - 1 }));
    return first;
  }

  /** Returns the first of `count` consecutive inode numbers. */
  reserveInodes(tx: Transaction, fileset: number, count: number): number {
    const used = tx.get(keys.inodeCount(fileset)) ?? 1;
    if (used + count >= INODES_PER_FILESET) throw new FsError('ENOSPC', 'the file set has used all its inode numbers');
    tx.put(keys.inodeCount(fileset), used + count);
    return fileset * INODES_PER_FILESET + used + 1;
  }

  /**
   * After a restore, makes allocation continue `margin` above both `ino` and the highest number that the store knows.
   */
  skipInodes(tx: Transaction, fileset: number, ino: number, margin: number): void {
    const used = Math.max(tx.get(keys.inodeCount(fileset)) ?? 1, ino % INODES_PER_FILESET);
    tx.put(keys.inodeCount(fileset), Math.min(INODES_PER_FILESET - 1, used + margin));
    this.reserved.delete(fileset);
  }

  /** Does the same for file set numbers. */
  skipFilesets(tx: Transaction, highest: number, margin: number): void {
    const used = Math.max(tx.get(keys.filesetCount) ?? 0, highest);
    tx.put(keys.filesetCount, Math.min(MAX_FILESETS - 1, used + Math.ceil(margin / MARGIN_RATIO)));
  }

  /** Returns undefined when all file set numbers are used. */
  allocateFileset(tx: Transaction): number | undefined {
    const fileset = (tx.get(keys.filesetCount) ?? 0) + 1;
    if (fileset >= MAX_FILESETS) return undefined;
    tx.put(keys.filesetCount, fileset);
    return fileset;
  }
}
