import { INODES_PER_FILESET, MAX_FILESETS } from '../../policy/filesets.js';
import { Recent } from '../../wire/base/recent.js';
import { FsError } from '../../wire/errno.js';
import { keys } from '../keys.js';
import type { Transaction } from '../records/transaction.js';

const RESERVED_AT_ONCE = 256;

/** Gives out inode and file set numbers, none twice. */
export class Numbers {
  private readonly reserved = new Recent<number, { next: number; last: number }>(10_000);

  inode(tx: Transaction, fileset: number): number {
    const range = this.reserved.get(fileset);
    if (range && range.next <= range.last) return fileset * INODES_PER_FILESET + range.next++;
    const used = tx.get(keys.inodeCount(fileset)) ?? 1;
    const last = used + RESERVED_AT_ONCE;
    if (last >= INODES_PER_FILESET) throw new FsError('ENOSPC', 'the file set has used all its inode numbers');
    tx.put(keys.inodeCount(fileset), last);
    tx.afterCommit.push(() => this.reserved.set(fileset, { next: used + 2, last }));
    return fileset * INODES_PER_FILESET + used + 1;
  }

  /** Undefined when all are used. */
  fileset(tx: Transaction): number | undefined {
    const fileset = (tx.get(keys.filesetCount) ?? 0) + 1;
    if (fileset >= MAX_FILESETS) return undefined;
    tx.put(keys.filesetCount, fileset);
    return fileset;
  }
}
