import { mkdirSync, readFileSync } from 'node:fs';
import { constants } from 'node:os';
import { formatTable } from '../dist/tools/cli/output.js';
import { sh, TestCluster } from '../test/support/cluster.js';

export const [KIB, MIB] = [1 << 10, 1 << 20];
export const [IN_MEMORY, ON_DISK] = ['/dev/shm', '/var/tmp'];
const ENDING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'];

/** The whole number at `process.argv[index]`, if one is given. */
export function countArgument(index, otherwise, min) {
  const count = Number(process.argv[index] ?? otherwise);
  if (Number.isInteger(count) && count >= min) return count;
  console.error(`"${process.argv[index]}" is not a whole number of at least ${min}`);
  process.exit(2);
}

export function show(title, header, rows) {
  console.log(`\n${title}\n${formatTable(header, rows)}`);
}

export const percent = (part) => `${Math.round(100 * part)}%`;

/** The most memory that a process has had. */
export function peakMib(pid) {
  return Math.round(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1] / 1024);
}

export async function secondsOf(work) {
  const startMs = performance.now();
  await work();
  return (performance.now() - startMs) / 1000;
}

/** Runs `work` on a cluster with the flags of `motley up`, which ends with it, or with a signal or an uncaught error. */
export async function withCluster(flags, work, parent = IN_MEMORY) {
  const cluster = new TestCluster(parent);
  let ending;
  // `motley up` must have ended first, or it would start servers after the others are killed.
  const end = () => (ending ??= Promise.allSettled([starting]).then(() => cluster.destroy()));
  const interrupt = (name) => end().finally(() => process.exit(128 + constants.signals[name]));
  const crash = (error) => {
    if (!ending) console.error(error);
    end().finally(() => process.exit(1));
  };
  for (const name of ENDING_SIGNALS) process.once(name, interrupt);
  process.on('uncaughtException', crash);
  const starting = cluster.up(...flags);
  try {
    await starting;
    return await (ending ?? work(cluster));
  } finally {
    await end();
    for (const name of ENDING_SIGNALS) process.off(name, interrupt);
    process.off('uncaughtException', crash);
  }
}

/** Runs fio with one job for each of `jobs`, which are its options. Returns each job's bytes and operations per second. */
export async function fio(...jobs) {
  const args = jobs.flatMap((job, index) =>
    Object.entries({ name: `job${index}`, new_group: 1, group_reporting: 1, fallocate: 'none', ...job }).map(
      ([key, value]) => `--${key}=${value}`,
    ),
  );
  const output = await sh('fio --output-format=json "$@"', ...args);
  return JSON.parse(output.slice(output.indexOf('{'))).jobs.map(({ read, write }) => ({
    bytes: read.bw_bytes + write.bw_bytes,
    operations: read.iops + write.iops,
  }));
}

export async function directoryWith(cluster, name, ...layout) {
  const path = `${cluster.mnt}/${name}`;
  mkdirSync(path);
  if (layout.length > 0) await cluster.run('layout', 'set', path, ...layout);
  return path;
}
