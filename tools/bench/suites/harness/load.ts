// The load generator of the planner suite. That suite makes hundreds of runs of less than a second, so the load comes
// from threads of this process, which need no time to start.
import { constants } from 'node:fs';
import type { FileHandle } from 'node:fs/promises';
import { alignedBuffer, FADV_DONTNEED, native } from '../../../../base/native.js';
import { at } from '../../../../policy/assert.js';
import type { Operation } from '../../../../policy/costs.js';
import { roundBytes, type Region } from '../../../../policy/layout/layout.js';
import { sum } from '../../../../policy/numbers.js';
import type { WorkloadSpec } from '../../../admin/plan/workload-spec.js';
import { MIB } from './figures.js';
import { listFiles, withFileHandle } from './files.js';

const SECONDS_PER_RUN = Number(process.env.SECONDS_EACH ?? 0.7);
const EMULATED_FILE_BYTES = 1024 * MIB;
const REAL_FILE_BYTES = 64 * MIB;
/** An odd number, so that its multiples modulo a power of two take each value once, in a scattered order. */
const SCATTER = 2654435761;

/**
 * Gives each object its full length by writing one byte to each stripe of the file's last round. That is enough on an
 * emulated device, which takes as long to read a hole inside an object as to read data.
 */
async function prepareSparseFile(file: FileHandle, region: Region): Promise<void> {
  let stripeEnd = EMULATED_FILE_BYTES - (EMULATED_FILE_BYTES % roundBytes(region));
  for (const { bytes } of region.stripes) {
    stripeEnd += bytes;
    await file.write('x', stripeEnd - 1);
  }
}

/** Fills the file if it is to be read, and drops the data servers' files from the page cache. */
async function prepareRealFile(file: FileHandle, op: Operation, diskDirs: readonly string[]): Promise<void> {
  if (op === 'read') await file.writeFile(Buffer.alloc(REAL_FILE_BYTES, 1));
  else await file.truncate(REAL_FILE_BYTES);
  await file.sync();
  for (const path of diskDirs.flatMap(listFiles)) {
    await withFileHandle(path, 'r', ({ fd }) => native.fadvise(fd, 0, 0, FADV_DONTNEED)).catch(() => {
      // The objects of the previous run may be deleted at any moment.
    });
  }
}

/**
 * Runs a workload on a new file, with a thread for each of its processes, and returns the bytes per second.
 * `diskDirs` are the data servers' directories if the devices are real, and is empty if they are emulated. On real
 * devices, reads start from a cold cache, and the time of writes includes a final fsync.
 */
export async function measureThroughput(
  path: string,
  regions: readonly Region[],
  { op, access, requestBytes, processes }: WorkloadSpec,
  diskDirs: readonly string[],
): Promise<number> {
  const isReal = diskDirs.length > 0;
  await withFileHandle(path, 'w', (file) =>
    isReal ? prepareRealFile(file, op, diskDirs) : prepareSparseFile(file, at(regions, 0)),
  );
  const requestsInFile = (isReal ? REAL_FILE_BYTES : EMULATED_FILE_BYTES) / requestBytes;
  const requestsPerRank = requestsInFile / processes;
  const startMs = performance.now();
  const runRank = (rank: number): Promise<number> =>
    withFileHandle(path, constants.O_RDWR | constants.O_DIRECT, async (file) => {
      const buffer = alignedBuffer(requestBytes).fill(1);
      let completed = 0;
      while (completed < requestsPerRank && performance.now() - startMs < 1000 * SECONDS_PER_RUN) {
        const index = rank * requestsPerRank + completed;
        const offset = requestBytes * (access === 'random' ? (index * SCATTER) % requestsInFile : index);
        if (op === 'read') await file.read(buffer, 0, requestBytes, offset);
        else await file.write(buffer, 0, requestBytes, offset);
        completed++;
      }
      return completed;
    });
  const completedByRank = await Promise.all(Array.from({ length: processes }, (_, rank) => runRank(rank)));
  if (isReal && op === 'write') await withFileHandle(path, 'r+', (file) => file.sync());
  return (1000 * requestBytes * sum(completedByRank)) / (performance.now() - startMs);
}
