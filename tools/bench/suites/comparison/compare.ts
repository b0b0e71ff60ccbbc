// A comparison runs the same jobs on several targets, which take turns, so that a change in the machine's speed affects
// them alike. The suites `peers` and `small-files` are comparisons. This file starts the cluster and runs the rounds.
import { existsSync, mkdtempSync, rmSync } from 'node:fs';
import { basename, join } from 'node:path';
import { at } from '../../../../policy/assert.js';
import { largest } from '../../../../policy/numbers.js';
import { print } from '../../../cli/output.js';
import { suiteArguments } from '../harness/arguments.js';
import { IN_MEMORY, ON_DISK, withCluster, type TemporaryCluster } from '../harness/cluster.js';
import { mountsNeeded, selectJobs, type Job } from './job.js';
import { printComparison, type Sample } from './report.js';
import { ROUNDS } from './settings.js';
import { mountOwnTarget, parseOtherTarget, selectOwnTargets, type Target } from './targets.js';

const DATA_SERVERS = 4;

/** Runs `work` in a new directory under `parent`, and deletes that directory afterwards. */
async function withDirectory<T>(parent: string, work: (dir: string) => Promise<T>): Promise<T> {
  const dir = mkdtempSync(join(parent, 'motley-bench-'));
  const remove = (): void => rmSync(dir, { recursive: true, force: true });
  // After a failure the directory is deleted at exit. That also covers a signal, on which `withCluster` exits.
  process.once('exit', remove);
  const result = await work(dir);
  process.off('exit', remove);
  remove();
  return result;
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
export async function compareTargets(allJobs: readonly Job[]): Promise<void> {
  const jobs = selectJobs(allJobs);
  const ownNames = selectOwnTargets();
  const others = suiteArguments.map(parseOtherTarget);
  for (const target of others) announceSkips(jobs, target);

  const runRounds = async (cluster: TemporaryCluster, scratchDir: string): Promise<void> => {
    const targets: Target[] = [];
    for (const name of ownNames) targets.push(await mountOwnTarget(cluster, name, largest(jobs, mountsNeeded)));
    targets.push(...others);
    const samples: Sample[] = [];
    for (let round = 0; round < ROUNDS; round++) {
      for (const target of targets) samples.push(...(await runTurn(jobs, target, scratchDir)));
    }
    printComparison(jobs, targets, samples);
  };
  await withDirectory(IN_MEMORY, (memoryDir) => {
    const flags = Array.from({ length: DATA_SERVERS }, (_, index) => ['--data', `ssd:${memoryDir}/${index}`]).flat();
    // The store is on the machine's disk, as the other systems' metadata is.
    return withCluster(flags, (cluster) => runRounds(cluster, memoryDir), ON_DISK);
  });
}
