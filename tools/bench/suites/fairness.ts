// Measures how DAM shares emulated devices among the users of one mount. It needs root, to run as several users.
import { chmodSync } from 'node:fs';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { at, required } from '../../../policy/assert.js';
import { sum } from '../../../policy/numbers.js';
import { withCluster, type TemporaryCluster } from './harness/cluster.js';
import { formatMib, formatPercent, KIB, MIB, printTable, type Row } from './harness/figures.js';
import { runFio, runFioJobs, type FioJob } from './harness/programs.js';

const CLUSTER_FLAGS = ['--hdd', 3, '--ssd', 1, '--emulate-hdd', '5ms,20MB/s', '--emulate-ssd', '0.1ms,100MB/s'];
const FIRST_UID = 2001;
const MEASURED_SECONDS = 6;
const RANDOM_READS = {
  rw: 'randread',
  direct: 1,
  randrepeat: 0,
  norandommap: 1,
  time_based: 1,
  ramp_time: 2,
  runtime: MEASURED_SECONDS,
};

/** The fields of `motley qos status --json` that this suite uses. */
const qosStatusSchema = z.object({
  users: z.array(
    z.object({ uid: z.number(), hitRatio: z.number(), allotted: z.object({ hdd: z.number(), ssd: z.number() }) }),
  ),
});

/** Writes a file that every user may read and write, and returns the fio options that name it. */
async function createFile(cluster: TemporaryCluster, directory: string, stripes: string): Promise<FioJob> {
  const filename = `${await cluster.makeDirectory(directory, '--stripes', stripes)}/file`;
  const file = { filename, size: 48 * MIB, bs: 512 * KIB };
  await runFio({ ...file, rw: 'write' });
  chmodSync(filename, 0o666);
  return file;
}

/** Each process is a job of its own, because the processes that fio's `numjobs` makes do not take the uid. */
function jobsOfUser(user: { uid: number; processes: number; file: FioJob }, overrides: FioJob): FioJob[] {
  return Array.from({ length: user.processes }, () => ({ ...user.file, ...RANDOM_READS, uid: user.uid, ...overrides }));
}

/** Runs the jobs of all users at the same time, and returns each user's bytes per second. */
async function measureUsers(jobsByUser: readonly FioJob[][]): Promise<number[]> {
  const remaining = await runFioJobs(jobsByUser.flat());
  return jobsByUser.map((jobs) => sum(remaining.splice(0, jobs.length), (rates) => rates.bytesPerSecond));
}

/** A user with one process competes with a user who has 16, on files with the same stripes. */
async function compareTwoUsers(cluster: TemporaryCluster): Promise<void> {
  const stripes = 'hdd=64k,ssd=320k';
  const lightUser = { uid: FIRST_UID, processes: 1, file: await createFile(cluster, 'one', stripes) };
  const heavyUser = { uid: FIRST_UID + 1, processes: 16, file: await createFile(cluster, 'many', stripes) };
  const loads: Record<string, FioJob> = { 'direct reads': {}, 'buffered writes': { rw: 'randwrite', direct: 0 } };
  const rows: Row[] = [];
  for (const [load, overrides] of Object.entries(loads)) {
    for (const state of ['on', 'off']) {
      await cluster.run('qos', 'set', state);
      const together = await measureUsers([jobsOfUser(lightUser, overrides), jobsOfUser(heavyUser, overrides)]);
      const heavyAlone = sum(await measureUsers([jobsOfUser(heavyUser, overrides)]));
      const total = sum(together);
      const lightShare = formatPercent(at(together, 0) / total);
      rows.push([load, state, ...together.map(formatMib), lightShare, formatMib(total), formatMib(heavyAlone)]);
    }
  }
  printTable(
    'Two users, random 512 KiB requests, MiB/s on emulated devices',
    ['load', 'DAM', '1 process', '16 processes', "the first's share", 'total', '16 alone'],
    rows,
  );
}

/** Three users keep different fractions of their data on the SSD, so DAM allots them different rates. */
async function compareWithAllotments(cluster: TemporaryCluster): Promise<void> {
  const rampSeconds = 6;
  await cluster.run('qos', 'set', 'on');
  const jobsByUser: FioJob[][] = [];
  for (const [index, stripes] of ['hdd=128k,ssd=128k', 'hdd=64k,ssd=320k', 'hdd=16k,ssd=464k'].entries()) {
    const file = await createFile(cluster, `user${index}`, stripes);
    jobsByUser.push(jobsOfUser({ uid: FIRST_UID + index, processes: 16, file }, { ramp_time: rampSeconds }));
  }
  // The allotments are read a second before the load ends, while all users are still active.
  const [achieved, { users }] = await Promise.all([
    measureUsers(jobsByUser),
    sleep(1000 * (rampSeconds + MEASURED_SECONDS - 1)).then(() => cluster.runJson(qosStatusSchema, 'qos', 'status')),
  ]);
  const rows = achieved.map((achievedRate, index) => {
    const user = users.find(({ uid }) => uid === FIRST_UID + index);
    const { hitRatio, allotted } = required(user, `the allotment of uid ${FIRST_UID + index}`);
    const allottedRate = allotted.hdd + allotted.ssd;
    const fraction = formatPercent(achievedRate / allottedRate);
    return [hitRatio.toFixed(2), formatMib(allottedRate), formatMib(achievedRate), fraction];
  });
  printTable(
    'Three users with 16 processes each, MiB/s on emulated devices',
    ['SSD hit ratio', 'allotted', 'achieved', 'of the allotment'],
    rows,
  );
}

await withCluster(CLUSTER_FLAGS, async (cluster) => {
  // A new temporary directory admits only its owner, and the other users must reach the mount inside it.
  chmodSync(cluster.root, 0o755);
  await compareTwoUsers(cluster);
  await compareWithAllotments(cluster);
});
