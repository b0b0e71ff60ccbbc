import { constants } from 'node:fs';
import { alignedBuffer, FADV_DONTNEED, native } from '../dist/base/native.js';
import { roundBytes } from '../dist/policy/layout.js';
import { sum } from '../dist/policy/numbers.js';
import { filesUnder, withFile } from '../test/support/data.js';
import { MIB } from './common.js';

const SECONDS = Number(process.env.SECONDS_EACH ?? 0.7);
const [EMULATED_BYTES, REAL_BYTES] = [1024 * MIB, 64 * MIB];
/** Odd, so its multiples visit each of a power of two of slots once. */
const SCATTER = 2654435761;

/** Writes only the file's last round: an emulated device takes as long to read a hole inside an object. */
async function stretch(file, [region]) {
  let end = EMULATED_BYTES - (EMULATED_BYTES % roundBytes(region));
  for (const { bytes } of region.stripes) await file.write('x', (end += bytes) - 1);
}

async function fill(file, op, disks) {
  await (op === 'read' ? file.writeFile(Buffer.alloc(REAL_BYTES, 1)) : file.truncate(REAL_BYTES));
  await file.sync();
  // The last run's objects may go at any moment.
  for (const object of disks.flatMap(filesUnder))
    await withFile(object, 'r', ({ fd }) => native.fadvise(fd, 0, 0, FADV_DONTNEED)).catch(() => {});
}

/**
 * The bytes per second of a workload on a new file, from a thread for each process, so with no start-up time. With
 * real `disks` (the servers' directories), reads start from a cold cache, and writes last until they are synced.
 */
export async function measure(path, regions, { op, access, requestBytes, processes }, disks) {
  const real = disks.length > 0;
  await withFile(path, 'w', (file) => (real ? fill(file, op, disks) : stretch(file, regions)));
  const slots = (real ? REAL_BYTES : EMULATED_BYTES) / requestBytes;
  const startMs = performance.now();
  const run = (rank) =>
    withFile(path, constants.O_RDWR | constants.O_DIRECT, async (file) => {
      const buffer = alignedBuffer(requestBytes).fill(1);
      let count = 0;
      for (; count < slots / processes && performance.now() - startMs < 1000 * SECONDS; count++) {
        const slot = (rank * slots) / processes + count;
        await file[op](buffer, 0, requestBytes, requestBytes * (access === 'random' ? (slot * SCATTER) % slots : slot));
      }
      return count;
    });
  const counts = await Promise.all(Array.from({ length: processes }, (_, rank) => run(rank)));
  if (real && op === 'write') await withFile(path, 'r+', (file) => file.sync());
  return (1000 * requestBytes * sum(counts)) / (performance.now() - startMs);
}
