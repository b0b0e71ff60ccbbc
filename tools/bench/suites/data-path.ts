// Measures what a transfer costs the client and the data servers, and what a second copy costs. The data is in memory.
import { rmSync } from 'node:fs';
import { at, required } from '../../../policy/assert.js';
import { median } from '../../../policy/numbers.js';
import { sharedFile, singleWriterFile, smallRequests, WRITE } from './comparison/large-files.js';
import { ROUNDS } from './comparison/settings.js';
import { withCluster, type TemporaryCluster } from './harness/cluster.js';
import { formatMib, formatPercent, printTable, type Row } from './harness/figures.js';
import { runFio, type FioJob } from './harness/programs.js';
import { usageOf, type Usage } from './harness/usage.js';

const GIB = 2 ** 30;

async function measureCosts(cluster: TemporaryCluster): Promise<void> {
  const { servers, mounts } = await cluster.status();
  const sides = [[at(mounts, 0)], servers.filter(({ id }) => id.startsWith('ssd'))].map((side) =>
    side.map(({ pid }) => required(pid, 'the pid of a process')),
  );
  const dir = cluster.mountPoint;
  const jobs: [name: string, isSmall: boolean, job: FioJob][] = [
    ['write, 1 MiB', false, { ...singleWriterFile(dir), ...WRITE }],
    ['read, 1 MiB', false, { ...singleWriterFile(dir), rw: 'read' }],
    ['random read, 4 KiB', true, { ...smallRequests(dir), rw: 'randread' }],
    ['random write, 4 KiB', true, { ...smallRequests(dir), rw: 'randwrite' }],
  ];
  await runFio({ ...sharedFile(dir), ...WRITE });
  const rows: Row[] = [];
  for (const [name, isSmall, job] of jobs) {
    // The first run gives Node the time to compile.
    await runFio(job);
    const runs: Usage[][] = [];
    while (runs.length < ROUNDS) {
      const before = sides.map(usageOf);
      const { bytes, operations } = await runFio(job);
      runs.push(
        sides.map(usageOf).map(({ cpuSeconds, wakeUps }, side) => ({
          cpuSeconds: (cpuSeconds - at(before, side).cpuSeconds) / (isSmall ? operations / 1e6 : bytes / GIB),
          wakeUps: (wakeUps - at(before, side).wakeUps) / operations,
        })),
      );
    }
    const medians = (key: keyof Usage): string[] =>
      sides.map((_, side) => median(runs.map((run) => at(run, side)[key])).toFixed(2));
    rows.push([name, isSmall ? 'µs a request' : 's a GiB', ...medians('cpuSeconds'), ...medians('wakeUps')]);
  }
  printTable(
    `Processor time, and wake-ups for each request (medians of ${ROUNDS})`,
    ['job', 'unit', 'client', 'servers', "client's wake-ups", "servers' wake-ups"],
    rows,
  );
}

async function measureSecondCopy(cluster: TemporaryCluster): Promise<void> {
  const dirs = [await cluster.makeDirectory('one'), await cluster.makeDirectory('two', '--copies', 2)];
  const rows: Row[] = [];
  for (const [name, jobIn] of Object.entries({ 'write-1': singleWriterFile, 'write-8': sharedFile })) {
    const rates = dirs.map((): number[] => []);
    for (let round = 0; round < ROUNDS; round++) {
      for (const [index, dir] of dirs.entries()) {
        const job = jobIn(dir);
        at(rates, index).push((await runFio({ ...job, ...WRITE })).bytesPerSecond);
        rmSync(String(job.filename));
      }
    }
    const medians = rates.map(median);
    rows.push([name, ...medians.map(formatMib), formatPercent(at(medians, 1) / at(medians, 0))]);
  }
  printTable(`Writes in MiB/s (medians of ${ROUNDS})`, ['job', 'one copy', 'two copies', 'share'], rows);
}

await withCluster(['--ssd', 4], async (cluster) => {
  await measureCosts(cluster);
  await measureSecondCopy(cluster);
});
