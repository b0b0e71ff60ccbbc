// What a job of a comparison is, and how the jobs of a run are chosen.
import { refuse, SELECTED_JOBS } from './settings.js';

/** Where the jobs of one round work, on one target. */
export interface Workspace {
  /** A new directory, on the target's first mount. */
  dir: string;
  /** The same directory on each of the mounts that the job has asked for. */
  dirOnEachMount: string[];
  /** A local directory in memory, for inputs that all rounds and targets share. */
  scratchDir: string;
}

export interface Job {
  name: string;
  unit: string;
  /** The number of mounts that the job uses, if that is more than one. */
  mounts?: number;
  /** The name of an earlier job, whose files this one uses. */
  needs?: string;
  /** Returns a rate in the job's unit. */
  measure: (workspace: Workspace) => Promise<number>;
}

export function mountsNeeded(job: Job): number {
  return job.mounts ?? 1;
}

/** Returns the jobs that the settings select and those that they need, in their original order. */
export function selectJobs(jobs: readonly Job[]): Job[] {
  const selected: Job[] = [];
  for (const job of jobs.toReversed()) {
    if (SELECTED_JOBS.test(job.name) || selected.some(({ needs }) => needs === job.name)) selected.unshift(job);
  }
  if (selected.length === 0) refuse(`JOBS matches none of ${jobs.map(({ name }) => name).join(', ')}`);
  return selected;
}
