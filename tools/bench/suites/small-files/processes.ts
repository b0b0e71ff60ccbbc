// Starts the processes that write and read files by name. rank.ts is their program.
import { at } from '../../../../policy/assert.js';
import { overallSeconds, RankGroup } from '../../rank-group.js';
import { syncDirectory } from '../comparison/trees.js';
import { measureSeconds } from '../harness/figures.js';
import type { Batch, FileJobs } from './rank.js';

export const PROCESSES = 4;

/**
 * Has each process write or read its own files, and returns the files per second of all of them. The processes are
 * spread over `dirs`, which are one directory on different mounts. The time of writes includes a sync on each mount.
 */
export function measureProcesses(
  operation: keyof FileJobs,
  dirs: readonly string[],
  share: Pick<Batch, 'files' | 'fileBytes'>,
): Promise<number> {
  const batchOf = (rank: number): Batch => ({ ...share, rank, dir: at(dirs, rank % dirs.length) });
  return RankGroup.with(
    new URL('./rank.js', import.meta.url),
    PROCESSES,
    undefined,
    async (group: RankGroup<FileJobs>) => {
      let seconds = overallSeconds(await group.run(operation, batchOf));
      if (operation === 'write') seconds += await measureSeconds(() => Promise.all(dirs.map(syncDirectory)));
      return (PROCESSES * share.files) / seconds;
    },
  );
}
