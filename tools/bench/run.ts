// What the benchmarks share in setting up a run and cleaning up after it.
import { stat } from 'node:fs/promises';
import { UsageError } from '../../base/usage-error.js';
import { mountOf } from '../../client-fuse/mounts.js';
import { NO_PROGRESS, startProgress, type Progress } from '../cli/progress.js';
import { MAX_PROCESSES } from './limits.js';

/** What the caller of any benchmark may add to its settings. */
export interface RunControl {
  /** Aborts the run, which then cleans up and rejects. */
  signal?: AbortSignal;
  /** Shows progress bars if standard error is a terminal. A string becomes the prefix of their labels. */
  progress?: boolean | string;
}

export function startProgressBar(
  { progress }: RunControl,
  label: string,
  total: number,
  format?: (amount: number) => string,
): Progress {
  if (!progress) return NO_PROGRESS;
  return startProgress(progress === true ? label : `${progress}: ${label}`, total, format);
}

/** Runs `cleanUp` after `work`, whether that succeeds or fails. */
export async function withCleanup<T>(
  work: Promise<T>,
  cleanUp: (outcome: { failed: boolean }) => Promise<void>,
): Promise<T> {
  const result = await work.catch(async (error: unknown) => {
    await cleanUp({ failed: true }).catch(() => {
      // The work's error is the one to report, since it is probably the cause of this one too.
    });
    throw error;
  });
  await cleanUp({ failed: false });
  return result;
}

/** `others` has further counts by their flags. */
export function checkCounts(processes: number, others: Record<string, number>): void {
  for (const [flag, count] of Object.entries({ '-N': processes, ...others })) {
    if (!Number.isSafeInteger(count) || count < 1) throw new UsageError(`${flag} must be a whole number above 0`);
  }
  if (processes > MAX_PROCESSES) throw new UsageError(`-N may be at most ${MAX_PROCESSES}`);
}

/** A handler for `catch` that turns "no such file" into undefined, and rethrows any other error. */
export function undefinedIfMissing(error: NodeJS.ErrnoException): undefined {
  if (error.code !== 'ENOENT' && error.code !== 'ENOTDIR') throw error;
  return undefined;
}

export async function requireDirectory(path: string): Promise<void> {
  const found = await stat(path).catch(undefinedIfMissing);
  if (!found) throw new Error(`the directory ${path} does not exist; make it, or name another`);
  if (!found.isDirectory()) throw new Error(`${path} is not a directory; name another`);
}

/** Whether figures from `path` come from emulated devices or servers. */
export async function isEmulated(path: string): Promise<boolean> {
  const mount = await mountOf(path);
  if (!mount) return false;
  const { viewOf } = await import('../../wire/open-link.js');
  const { readConfig } = await import('../../wire/config.js');
  try {
    const view = await viewOf(mount.clusterDir);
    return [...view.members, ...view.dataServers].some(({ emulated }) => emulated);
  } catch {
    // A user who may not read the cluster's secret cannot fetch the view, but can still read the configuration.
  }
  try {
    return readConfig(mount.clusterDir).dataServers.some(({ emulate }) => emulate);
  } catch {
    // The answer only adds a remark to the report, so the benchmark runs without it.
    return false;
  }
}
