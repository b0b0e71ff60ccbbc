import { FsError } from '../../base/errno.js';
import { MAX_NAME_BYTES } from '../../wire/model/inode.js';
import type { Stats, StatsFs } from '../library/index.js';

const MAX_U32 = 2 ** 32 - 1;
const RUN_INODES = 1024;

/** fuse-native has 32 bits for an inode number. Ours come in runs, so each run that is seen gets the next free one. */
export class InodeNumbers {
  private readonly runs = new Map<number, number>();

  narrow(ino: number): number {
    const run = Math.floor(ino / RUN_INODES);
    const index = this.runs.get(run) ?? this.runs.size;
    if (index * RUN_INODES > MAX_U32) throw new FsError('EOVERFLOW');
    this.runs.set(run, index);
    return index * RUN_INODES + (ino % RUN_INODES);
  }
}

/** Its times are unsigned milliseconds. */
export function narrowStats(stats: Stats, numbers: InodeNumbers): object {
  const { mode, uid, gid, size, nlink, rdev, blksize, blocks } = stats;
  const [atime, mtime, ctime] = [stats.atimeNs, stats.mtimeNs, stats.ctimeNs].map((timeNs) =>
    Math.max(0, Number(timeNs / 1_000_000n)),
  );
  return { ino: numbers.narrow(stats.ino), mode, uid, gid, size, nlink, rdev, blksize, blocks, atime, mtime, ctime };
}

/** Its counts of blocks have 32 bits too, so a large cluster gets larger blocks. */
export function narrowSpace({ bsize, blocks, bfree, bavail }: StatsFs): object {
  const scale = 2 ** Math.max(0, Math.ceil(Math.log2(blocks / MAX_U32)));
  return {
    ...{ bsize: bsize * scale, frsize: bsize * scale, namemax: MAX_NAME_BYTES },
    ...{ blocks: blocks / scale, bfree: bfree / scale, bavail: bavail / scale },
    ...{ files: MAX_U32, ffree: MAX_U32, favail: MAX_U32 },
  };
}
