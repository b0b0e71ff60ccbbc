// Measures each process's memory while a large file is written and read, its processor time when idle, and the time
// that `motley status` takes.
import { rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { at, required } from '../../../policy/assert.js';
import { median, sum } from '../../../policy/numbers.js';
import { print } from '../../cli/output.js';
import { withCluster, type TemporaryCluster } from './harness/cluster.js';
import { measureSeconds, MIB, peakMemoryMib, printTable } from './harness/figures.js';
import { runFio } from './harness/programs.js';
import { usageOf } from './harness/usage.js';

/** The wait between deleting the file and measuring idle time, in which the processes finish their background work. */
const COOL_DOWN_SECONDS = 40;
const IDLE_SECONDS = 20;
const STATUS_RUNS = 9;

const cpuSeconds = (pid: number): number => usageOf([pid]).cpuSeconds;

async function listProcesses(cluster: TemporaryCluster): Promise<{ id: string; pid: number }[]> {
  const { servers, mounts, supervisor } = await cluster.status();
  const all = [...servers, { id: 'client', pid: at(mounts, 0).pid }, { id: 'supervisor', pid: supervisor?.pid }];
  return all.map(({ id, pid }) => ({ id, pid: required(pid, `the pid of ${id}`) }));
}

await withCluster(['--hdd', 3, '--ssd', 1], async (cluster) => {
  const processes = await listProcesses(cluster);
  const file = { filename: `${cluster.mountPoint}/large`, size: 4096 * MIB, bs: MIB };
  await runFio({ ...file, rw: 'write', create_on_open: 1, end_fsync: 1 });
  await runFio({ ...file, rw: 'read' });
  rmSync(file.filename);
  await sleep(1000 * COOL_DOWN_SECONDS);

  const secondsBefore = processes.map(({ pid }) => cpuSeconds(pid));
  await sleep(1000 * IDLE_SECONDS);
  const idlePercent = processes.map(
    ({ pid }, index) => (100 * (cpuSeconds(pid) - at(secondsBefore, index))) / IDLE_SECONDS,
  );
  const rows = processes.map(({ id, pid }, index) => [id, peakMemoryMib(pid), at(idlePercent, index).toFixed(2)]);
  printTable(
    'After writing and reading 4 GiB',
    ['process', 'peak memory (MiB)', 'idle (% of a core)'],
    [...rows, ['all', '', sum(idlePercent).toFixed(2)]],
  );

  const statusSeconds: number[] = [];
  while (statusSeconds.length < STATUS_RUNS) statusSeconds.push(await measureSeconds(() => cluster.status()));
  print(`"motley status" takes ${median(statusSeconds).toFixed(2)} s (median of ${STATUS_RUNS}).`);
});
