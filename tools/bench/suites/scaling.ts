// Measures how throughput grows with the number of emulated data servers, and how the rate of creates grows with the
// number of emulated metadata servers.
import { mkdirSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { at } from '../../../policy/assert.js';
import { withCluster } from './harness/cluster.js';
import { formatPercent, KIB, MIB, printTable, type Row } from './harness/figures.js';
import { runFio } from './harness/programs.js';

const DEVICE = '0.1ms,10MB/s';
const CALLS_PER_SECOND = 300;
const FILESETS = 60;
const WARM_UP_SECONDS = 3;
const MEASURED_SECONDS = 6;

/** Returns the MiB/s of writing and of reading. */
function measureData(servers: number): Promise<number[]> {
  return withCluster(['--hdd', servers, '--emulate-hdd', DEVICE], async (cluster) => {
    const job = {
      filename: `${await cluster.makeDirectory('work')}/file`,
      numjobs: 8,
      size: 8 * servers * MIB,
      offset_increment: 8 * servers * MIB,
      bs: 512 * KIB,
    };
    const write = await runFio({ ...job, rw: 'write', create_on_open: 1, end_fsync: 1 });
    const read = await runFio({ ...job, rw: 'read' });
    return [write.bytesPerSecond / MIB, read.bytesPerSecond / MIB];
  });
}

/** Returns one rate: the creates per second. */
function measureMetadata(servers: number): Promise<number[]> {
  return withCluster(['--mds', servers, '--emulate-mds', CALLS_PER_SECOND, '--hdd', 1], async (cluster) => {
    // With the default cache time, the long waits at one server would add a lookup of the directory to each create.
    const mountPoint = await cluster.mount('b', '--cache', 60);
    const directories = Array.from({ length: FILESETS }, (_, index) => `${mountPoint}/set${index}`);
    for (const directory of directories) mkdirSync(directory);
    const startMs = performance.now() + 1000 * WARM_UP_SECONDS;
    const endMs = startMs + 1000 * MEASURED_SECONDS;
    let created = 0;
    const createFiles = async (directory: string): Promise<void> => {
      for (let index = 0; performance.now() < endMs; index++) {
        const file = await open(`${directory}/f${index}`, 'wx');
        await file.close();
        const nowMs = performance.now();
        if (nowMs > startMs && nowMs < endMs) created++;
      }
    };
    await Promise.all(directories.map(createFiles));
    return [created / MEASURED_SECONDS];
  });
}

/** Returns a row for each number of servers. Each rate is also given as a share of linear growth from the first row. */
async function measureGrowth(serverCounts: number[], measure: (servers: number) => Promise<number[]>): Promise<Row[]> {
  const results: { servers: number; rates: number[] }[] = [];
  for (const servers of serverCounts) results.push({ servers, rates: await measure(servers) });
  const baseline = at(results, 0);
  return results.map(({ servers, rates }) => {
    const cells = rates.flatMap((rate, index) => {
      const linearRate = (at(baseline.rates, index) * servers) / baseline.servers;
      return [rate.toFixed(1), formatPercent(rate / linearRate)];
    });
    return [servers, ...cells];
  });
}

printTable(
  `8 processes on one file, emulated devices of ${DEVICE}`,
  ['data servers', 'write (MiB/s)', 'of linear', 'read (MiB/s)', 'of linear'],
  await measureGrowth([2, 4, 8, 16], measureData),
);
printTable(
  `A thread in each of ${FILESETS} file sets, emulated servers of ${CALLS_PER_SECOND} calls/s`,
  ['metadata servers', 'creates/s', 'of linear'],
  await measureGrowth([1, 2, 4], measureMetadata),
);
