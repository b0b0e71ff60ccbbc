// Fits our values into the fields of fuse-native, many of which have only 32 bits.
import { FsError } from '../../base/errno.js';
import { MAX_NAME_BYTES } from '../../wire/model/inode.js';
import type { Stats, StatsFs } from '../library/index.js';

const MAX_U32 = 2 ** 32 - 1;
const INODES_PER_RUN = 1024;

/**
 * Maps our inode numbers to 32-bit ones. Ours are allocated in runs of consecutive numbers, so the map needs only one
 * entry for each run: a run that is seen for the first time gets the next free run of 32-bit numbers.
 */
export class InodeNumbers {
  private readonly narrowRuns = new Map<number, number>();

  narrow(ino: number): number {
    const run = Math.floor(ino / INODES_PER_RUN);
    const narrowRun = this.narrowRuns.get(run) ?? this.narrowRuns.size;
    if (narrowRun * INODES_PER_RUN > MAX_U32) throw new FsError('EOVERFLOW');
    this.narrowRuns.set(run, narrowRun);
    return narrowRun * INODES_PER_RUN + (ino % INODES_PER_RUN);
  }
}

/** The package takes a time as unsigned milliseconds, so a time before 1970 becomes 0. */
const narrowTime = (timeNs: bigint): number => Math.max(0, Number(timeNs / 1_000_000n));

export function narrowStats(stats: Stats, numbers: InodeNumbers): object {
  const { mode, uid, gid, size, nlink, rdev, blksize, blocks } = stats;
  const atime = narrowTime(stats.atimeNs);
  const mtime = narrowTime(stats.mtimeNs);
  const ctime = narrowTime(stats.ctimeNs);
  return { ino: numbers.narrow(stats.ino), mode, uid, gid, size, nlink, rdev, blksize, blocks, atime, mtime, ctime };
}

/** A count of blocks has 32 bits, so a large cluster is reported with larger blocks. */
export function narrowStatfs({ bsize, blocks, bfree, bavail }: StatsFs): object {
  const scale = 2 ** Math.max(0, Math.ceil(Math.log2(blocks / MAX_U32)));
  return {
    bsize: bsize * scale,
    frsize: bsize * scale,
    namemax: MAX_NAME_BYTES,
    blocks: blocks / scale,
    bfree: bfree / scale,
    bavail: bavail / scale,
    files: MAX_U32,
    ffree: MAX_U32,
    favail: MAX_U32,
  };
}
