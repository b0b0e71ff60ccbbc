// A comparison runs the same jobs on several targets, which take turns, so that a change in the machine's speed affects
// them alike. This file starts the file systems and runs the rounds.
import { existsSync } from 'node:fs';
import { basename, join } from 'node:path';
import { at } from '../../../../policy/assert.js';
import type { DeviceClass } from '../../../../policy/costs.js';
import { largest } from '../../../../policy/numbers.js';
import { print } from '../../../cli/output.js';
import { suiteArguments } from '../harness/arguments.js';
import { withDirectory } from '../harness/clean-up.js';
import { IN_MEMORY, ON_DISK, withCluster, type TemporaryCluster } from '../harness/cluster.js';
import { mountsNeeded, selectJobs, type Job } from './job.js';
import { MOOSEFS, withMooseFs } from './moosefs.js';
import { printComparison, type Sample } from './report.js';
import { ROUNDS } from './settings.js';
import { mountOwnTarget, parseOtherTarget, selectOwnTargets, type OwnName, type Target } from './targets.js';

const DATA_SERVERS = 4;

export interface Setup {
  /** The disks that the systems which the suite starts keep their data on. By default they have four in memory. */
  disks?: readonly { class: DeviceClass; mountPoint: string }[];
  /** By default, the settings choose. */
  ownTargets?: OwnName[];
}

function canRun(job: Job, target: Target): boolean {
  return target.mountPoints.length >= mountsNeeded(job);
}

function announceSkips(jobs: readonly Job[], target: Target): void {
  for (const job of jobs.filter((job) => !canRun(job, target))) {
    const reason = `it needs ${mountsNeeded(job)} mounts, and ${target.name} has ${target.mountPoints.length}`;
    print(`Skipped ${job.name} on ${target.name}: ${reason}.`);
  }
}

function runTurn(jobs: readonly Job[], target: Target, scratchDir: string): Promise<Sample[]> {
  return withDirectory(at(target.mountPoints, 0), async (dir) => {
    const dirs = target.mountPoints.map((mountPoint) => join(mountPoint, basename(dir)));
    const samples: Sample[] = [];
    for (const job of jobs.filter((job) => canRun(job, target))) {
      const dirOnEachMount = dirs.slice(0, mountsNeeded(job));
      const missing = dirOnEachMount.find((path) => !existsSync(path));
      if (missing) throw new Error(`${dir} does not appear as ${missing}; give mounts of one file system`);
      samples.push({ job, target, rate: await job.measure({ dir, dirOnEachMount, scratchDir }) });
    }
    return samples;
  });
}

/** Runs the jobs that the settings select, in the given order, and prints the table. */
export async function compareTargets(allJobs: readonly Job[], setup: Setup = {}): Promise<void> {
  const jobs = selectJobs(allJobs);
  const ownNames = setup.ownTargets ?? selectOwnTargets();
  const mounts = largest(jobs, mountsNeeded);
  const others = suiteArguments.filter((argument) => argument !== MOOSEFS).map(parseOtherTarget);
  for (const target of others) announceSkips(jobs, target);

  const runRounds = async (cluster: TemporaryCluster, scratchDir: string, started: Target[]): Promise<void> => {
    const targets: Target[] = [];
    for (const name of ownNames) targets.push(await mountOwnTarget(cluster, name, mounts));
    targets.push(...started, ...others);
    const samples: Sample[] = [];
    for (let round = 0; round < ROUNDS; round++) {
      for (const target of targets) samples.push(...(await runTurn(jobs, target, scratchDir)));
    }
    printComparison(jobs, targets, samples);
  };
  await withDirectory(IN_MEMORY, (memoryDir) => {
    const disks = setup.disks ?? Array.from({ length: DATA_SERVERS }, () => ({ class: 'ssd', mountPoint: memoryDir }));
    const flags = disks.flatMap((disk, index) => ['--data', `${disk.class}:${disk.mountPoint}/motleyfs${index}`]);
    // The store is on the machine's disk, as the other systems' metadata is.
    const run = (...started: Target[]): Promise<void> =>
      withCluster(flags, (cluster) => runRounds(cluster, memoryDir, started), ON_DISK);
    if (!suiteArguments.includes(MOOSEFS)) return run();
    const dataDirs = disks.map(({ mountPoint }, index) => `${mountPoint}/${MOOSEFS}${index}`);
    return withMooseFs(dataDirs, mounts, run);
  });
}
