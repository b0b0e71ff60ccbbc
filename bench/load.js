import { constants } from 'node:fs';
import { alignedBuffer } from '../dist/wire/native.js';
import { dice, withFile } from '../test/support/data.js';
import { MIB } from './common.js';

const FILE_BYTES = 1024 * MIB;
const SECONDS = Number(process.env.SECONDS_EACH ?? 0.7);

/**
 * The bytes per second of a workload on a new file, from a thread for each process, so with no start-up time.
 * Only the file's last round is written: an emulated device takes as long to read a hole inside an object.
 */
export async function measure(path, [{ stripes }], { op, access, requestBytes, processes }) {
  await withFile(path, 'w', async (file) => {
    let end = FILE_BYTES - (FILE_BYTES % stripes.reduce((sum, { bytes }) => sum + bytes, 0));
    for (const { bytes } of stripes) await file.write('x', (end += bytes) - 1);
  });
  const [roll, slots] = [dice(path), FILE_BYTES / requestBytes];
  const startMs = performance.now();
  const run = (rank) =>
    withFile(path, constants.O_RDWR | constants.O_DIRECT, async (file) => {
      const buffer = alignedBuffer(requestBytes).fill(1);
      let [count, slot] = [0, Math.floor((rank * slots) / processes)];
      for (; performance.now() - startMs < 1000 * SECONDS; count++) {
        await file[op](buffer, 0, requestBytes, requestBytes * (access === 'random' ? roll(slots) : slot++ % slots));
      }
      return count;
    });
  const counts = await Promise.all(Array.from({ length: processes }, (_, rank) => run(rank)));
  return (1000 * requestBytes * counts.reduce((sum, count) => sum + count)) / (performance.now() - startMs);
}
