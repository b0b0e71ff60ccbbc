// Memory while a large file streams, processor time at rest, and the time that `status` takes.
import { readdirSync, readFileSync, rmSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { median, sum } from '../dist/policy/numbers.js';
import { fio, MIB, peakMib, secondsOf, show, withCluster } from './common.js';

const SETTLE_SECONDS = 40;
const IDLE_SECONDS = 20;

const cpuSeconds = (pid) =>
  sum(readdirSync(`/proc/${pid}/task`), (task) =>
    parseInt(readFileSync(`/proc/${pid}/task/${task}/schedstat`, 'utf8')),
  ) / 1e9;

await withCluster(['--hdd', 3, '--ssd', 1], async (cluster) => {
  const { servers, mounts, supervisor } = await cluster.status();
  const processes = [...servers, { id: 'client', ...mounts[0] }, { id: 'supervisor', ...supervisor }];
  const file = { filename: `${cluster.mnt}/large`, size: 4096 * MIB, bs: MIB };
  await fio({ ...file, rw: 'write', create_on_open: 1, end_fsync: 1 });
  await fio({ ...file, rw: 'read' });
  rmSync(file.filename);
  await sleep(1000 * SETTLE_SECONDS);
  const before = processes.map(({ pid }) => cpuSeconds(pid));
  await sleep(1000 * IDLE_SECONDS);
  const idle = processes.map(({ pid }, index) => (100 * (cpuSeconds(pid) - before[index])) / IDLE_SECONDS);
  const rows = processes.map(({ id, pid }, index) => [id, peakMib(pid), idle[index].toFixed(2)]);
  show(
    'After writing and reading 4 GiB',
    ['process', 'peak memory (MiB)', 'idle (% of a core)'],
    [...rows, ['all', '', sum(idle).toFixed(2)]],
  );
  const times = [];
  while (times.length < 9) times.push(await secondsOf(() => cluster.status()));
  console.log(`"motley status" takes ${median(times).toFixed(2)} s (median of ${times.length}).`);
});
