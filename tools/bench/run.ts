import { stat } from 'node:fs/promises';
import { UsageError } from '../../base/usage-error.js';
import { mountOf } from '../../client-fuse/mounts.js';
import { NO_PROGRESS, startProgress, type Progress } from '../cli/progress.js';
import { MAX_PROCESSES } from './team.js';

/** What the caller of any benchmark may add to its settings. */
export interface RunControl {
  /** Ends the run. It cleans up, and rejects. */
  signal?: AbortSignal;
  /** Shows bars if standard error is a terminal. A string stands before their labels. */
  progress?: boolean | string;
}

export function progressOf(
  { progress }: RunControl,
  label: string,
  total: number,
  format?: (amount: number) => string,
): Progress {
  if (!progress) return NO_PROGRESS;
  return startProgress(progress === true ? label : `${progress}: ${label}`, total, format);
}

/** Runs `cleanUp` after `work` in any case. If both fail, the error is that of the work, which is the cause. */
export async function thenCleanUp<T>(work: Promise<T>, cleanUp: (failed: boolean) => Promise<void>): Promise<T> {
  const result = await work.catch(async (error: unknown) => {
    await cleanUp(true).catch(() => undefined);
    throw error;
  });
  await cleanUp(false);
  return result;
}

export function checkCounts(processes: number, others: Record<string, number>): void {
  for (const [flag, count] of Object.entries({ '-N': processes, ...others })) {
    if (!Number.isSafeInteger(count) || count < 1) throw new UsageError(`${flag} must be a whole number above 0`);
  }
  if (processes > MAX_PROCESSES) throw new UsageError(`-N may be at most ${MAX_PROCESSES}`);
}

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
  // A user who may not read the cluster's secret can still read its configuration.
  const { readConfig } = await import('../../wire/config.js');
  const view = await viewOf(mount.clusterDir).catch(() => undefined);
  if (view) return [...view.members, ...view.dataServers].some(({ emulated }) => emulated);
  return Promise.resolve(mount.clusterDir)
    .then(readConfig)
    .then(
      ({ dataServers }) => dataServers.some(({ emulate }) => emulate),
      () => false,
    );
}
