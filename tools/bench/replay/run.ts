import { mkdtemp, rm, statfs } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Operation } from '../../../policy/costs.js';
import { sum } from '../../../policy/numbers.js';
import { formatSize } from '../../cli/units.js';
import type { Totals } from '../../formats/trace/totals.js';
import { isEmulated, progressOf, requireDirectory, thenCleanUp, type RunControl } from '../run.js';
import { overallSeconds, Team } from '../team.js';
import type { PassResult, ReplayJobs } from './rank.js';
import { spoolPath, writeScript, type Phase, type Script } from './script.js';

export interface ReplayOptions extends RunControl {
  trace: string;
  directory: string;
  maxProcesses: number;
  fsync?: boolean;
  keep?: boolean;
}

export interface ReplayReport {
  trace: Totals & Pick<Script, 'format' | 'notes' | 'ranks'>;
  processes: number;
  emulated: boolean;
  /** Wrong data gives no report, but an error. */
  verified: true;
  /** From the first open to the last close. */
  seconds: number;
  bytesPerSecond: number;
  iops: number;
  /** The mean time of a request; null if the trace has none of the kind. */
  latencySeconds: Record<Operation, number | null>;
  /** The directory that holds the files, if they were kept. */
  kept: string | null;
  files: { name: string; path: string }[];
}

async function newDirectory(parent: string, prefix: string, remedy: string): Promise<string> {
  return mkdtemp(join(parent, prefix)).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`cannot make a directory in ${parent} (${error.code}); ${remedy}`, { cause: error });
  });
}

/** Returns what each process measured in the timed phase. */
function runPhases(script: Script, scratch: string, paths: string[], options: ReplayOptions): Promise<PassResult[]> {
  const { processes } = script;
  return Team.with(new URL('./rank.js', import.meta.url), processes, options.signal, async (team: Team<ReplayJobs>) => {
    const pass = (phase: Phase, fsync = false): Promise<PassResult[]> =>
      team.run(
        'pass',
        (process) => ({ phase, fsync, spool: spoolPath(scratch, phase, process) }),
        progressOf(options, phase, script.bytes[phase], formatSize),
      );
    const dropCaches = (): Promise<unknown> =>
      team.run('dropCaches', (process) => [...paths.keys()].filter((file) => file % processes === process));
    await team.run('prepare', () => paths);
    await pass('fill');
    await dropCaches();
    const results = await pass('replay', options.fsync);
    await dropCaches();
    await pass('check');
    return results;
  });
}

function measures(results: readonly PassResult[], { totals, bytes }: Script) {
  const seconds = overallSeconds(results.map(({ span }) => span));
  const latency = (op: Operation, count: number): number | null =>
    count > 0 ? sum(results, (result) => result.seconds[op]) / count : null;
  return {
    seconds,
    bytesPerSecond: bytes.replay / seconds,
    iops: (totals.reads + totals.writes) / seconds,
    latencySeconds: { read: latency('read', totals.reads), write: latency('write', totals.writes) },
  };
}

async function replayWith(scratch: string, options: ReplayOptions): Promise<ReplayReport> {
  const { directory, maxProcesses, signal, keep } = options;
  const { bavail, bsize, blocks } = await statfs(directory);
  const freeBytes = blocks > 0 ? bavail * bsize : Infinity; // Some file systems report no size at all.
  const script = await writeScript(options.trace, { scratch, maxProcesses, freeBytes, signal });
  const emulated = await isEmulated(directory);
  // In a directory of its own, the replay can neither overwrite nor delete anything that was there.
  const home = await newDirectory(directory, 'replay-', 'give -d one that you may write to');
  const files = script.files.map(({ name, safeName }) => ({ name, path: join(home, safeName) }));
  const paths = files.map(({ path }) => path);
  const results = await thenCleanUp(runPhases(script, scratch, paths, options), async () => {
    if (!keep) await rm(home, { recursive: true });
  });
  const { totals, format, notes, ranks, processes } = script;
  const trace = { ...totals, format, notes, ranks };
  return { trace, processes, emulated, verified: true, ...measures(results, script), kept: keep ? home : null, files };
}

/** Makes a trace's requests as fast as they go, and prints nothing but progress. */
export async function runReplay(options: ReplayOptions): Promise<ReplayReport> {
  await requireDirectory(options.directory);
  const scratch = await newDirectory(tmpdir(), 'motley-replay-', 'set TMPDIR to one that you may write to');
  return thenCleanUp(replayWith(scratch, options), () => rm(scratch, { recursive: true }));
}
