// `motley bench replay` makes the reads and writes of a trace as fast as possible, and verifies the data. schedule.ts
// first divides the trace among the processes, with a scratch file of steps for each (spool.ts). The processes
// (rank.ts) then run three phases: they fill what the trace will read, replay the trace, and check what it wrote. Only
// the replay is timed.
import { mkdtemp, rm, statfs } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { Operation } from '../../../policy/costs.js';
import { sum } from '../../../policy/numbers.js';
import { formatSize } from '../../cli/units.js';
import type { Totals } from '../../formats/trace/totals.js';
import { overallSeconds, RankGroup } from '../rank-group.js';
import { isEmulated, requireDirectory, startProgressBar, withCleanup, type RunControl } from '../run.js';
import type { PhaseResult, ReplayJobs } from './rank.js';
import { spoolPath, writeSchedule, type Phase, type Schedule } from './schedule.js';

export interface ReplayOptions extends RunControl {
  trace: string;
  directory: string;
  maxProcesses: number;
  fsync?: boolean;
  keep?: boolean;
}

export interface ReplayReport {
  trace: Totals & Pick<Schedule, 'format' | 'notes' | 'ranks'>;
  processes: number;
  emulated: boolean;
  /** Always true: if data is wrong, the run fails and there is no report. */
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

async function makeUniqueDirectory(parent: string, prefix: string, remedy: string): Promise<string> {
  return mkdtemp(join(parent, prefix)).catch((error: NodeJS.ErrnoException) => {
    throw new Error(`cannot make a directory in ${parent} (${error.code}); ${remedy}`, { cause: error });
  });
}

/** Returns what each process measured in the timed phase. */
function runPhases(
  schedule: Schedule,
  scratch: string,
  paths: string[],
  options: ReplayOptions,
): Promise<PhaseResult[]> {
  const { processes } = schedule;
  const work = async (group: RankGroup<ReplayJobs>): Promise<PhaseResult[]> => {
    const runPhase = (phase: Phase, { fsync = false } = {}): Promise<PhaseResult[]> =>
      group.run(
        'runPhase',
        (process) => ({ phase, fsync, spool: spoolPath(scratch, phase, process) }),
        startProgressBar(options, phase, schedule.bytes[phase], formatSize),
      );
    const dropCaches = (): Promise<unknown> =>
      group.run('dropCaches', (process) => [...paths.keys()].filter((file) => file % processes === process));
    await group.run('setPaths', () => paths);
    await runPhase('fill');
    await dropCaches();
    const results = await runPhase('replay', { fsync: options.fsync });
    await dropCaches();
    await runPhase('check');
    return results;
  };
  return RankGroup.with(new URL('./rank.js', import.meta.url), processes, options.signal, work);
}

function summarise(results: readonly PhaseResult[], { totals, bytes }: Schedule) {
  const seconds = overallSeconds(results.map(({ interval }) => interval));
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
  const schedule = await writeSchedule(options.trace, { scratch, maxProcesses, freeBytes, signal });
  const emulated = await isEmulated(directory);
  // In a directory of its own, the replay can neither overwrite nor delete anything that was there.
  const filesDir = await makeUniqueDirectory(directory, 'replay-', 'give -d one that you may write to');
  const files = schedule.files.map(({ name, safeName }) => ({ name, path: join(filesDir, safeName) }));
  const paths = files.map(({ path }) => path);
  const results = await withCleanup(runPhases(schedule, scratch, paths, options), async () => {
    if (!keep) await rm(filesDir, { recursive: true });
  });
  const { totals, format, notes, ranks, processes } = schedule;
  const trace = { ...totals, format, notes, ranks };
  return {
    trace,
    processes,
    emulated,
    verified: true,
    ...summarise(results, schedule),
    kept: keep ? filesDir : null,
    files,
  };
}

/** Replays a trace, and prints nothing but progress. */
export async function runReplay(options: ReplayOptions): Promise<ReplayReport> {
  await requireDirectory(options.directory);
  const scratch = await makeUniqueDirectory(tmpdir(), 'motley-replay-', 'set TMPDIR to one that you may write to');
  return withCleanup(replayWith(scratch, options), () => rm(scratch, { recursive: true }));
}
