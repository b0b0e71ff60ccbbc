import { randomBytes } from 'node:crypto';
import { mkdir, rm, rmdir, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { UsageError } from '../../../base/usage-error.js';
import { mean, sum } from '../../../policy/numbers.js';
import {
  checkCounts,
  isEmulated,
  progressOf,
  requireDirectory,
  thenCleanUp,
  undefinedIfMissing,
  type RunControl,
} from '../run.js';
import { overallSeconds, Team } from '../team.js';
import type { Batch, ItemOperation, MetaJobs } from './rank.js';

/** Each comment names mdtest's flag. */
export interface MetaSettings {
  /** -d */
  directory: string;
  processes: number;
  /** -n: directories, and files, for each process. */
  items: number;
  /** -u */
  uniqueDirectories: boolean;
  /** -F. With both or neither of this and the next, a run has directories and files. */
  filesOnly: boolean;
  /** -D */
  directoriesOnly: boolean;
  /** -w */
  writeBytes: number;
  /** -e */
  readBytes: number;
  /** -i */
  iterations: number;
}

export type MetaOptions = Pick<MetaSettings, 'directory'> & Partial<MetaSettings> & RunControl;
export type MetaOperation = ItemOperation | 'Tree creation' | 'Tree removal';

/** A row of mdtest's summary. The rates are operations per second of all processes, over the iterations. */
export interface MetaResult {
  operation: MetaOperation;
  /** In one iteration. */
  operations: number;
  /** Of each iteration. */
  seconds: number[];
  maxPerSecond: number;
  minPerSecond: number;
  meanPerSecond: number;
  deviationPerSecond: number;
}

export interface MetaReport {
  settings: MetaSettings;
  emulated: boolean;
  results: MetaResult[];
}

const MAX_FILE_BYTES = 1 << 30;
const ON_DIRECTORIES = ['Directory creation', 'Directory stat', 'Directory rename', 'Directory removal'] as const;
const ON_FILES = ['File creation', 'File stat', 'File read', 'File removal'] as const;

/** Runs a benchmark in the manner of mdtest, and prints nothing but progress. */
export async function runMeta(options: MetaOptions): Promise<MetaReport> {
  const settings = metaSettings(options);
  const { directory, processes } = settings;
  const isNew = !(await stat(directory).catch(undefinedIfMissing));
  const existing = isNew ? dirname(directory) : directory;
  await requireDirectory(existing);
  const emulated = await isEmulated(existing);
  if (isNew) await mkdir(directory);
  // The trees stand right in the directory: if that is spread, each is a file set.
  const stem = join(directory, `bench-meta-${randomBytes(6).toString('hex')}`);
  const trees = Array.from({ length: settings.uniqueDirectories ? processes : 1 }, (_, rank) => `${stem}.${rank}`);
  const script = new URL('./rank.js', import.meta.url);
  const work = Team.with(script, processes, options.signal, (team: Team<MetaJobs>) =>
    measure(team, settings, trees, options),
  );
  const results = await thenCleanUp(work, async (failed) => {
    if (failed) for (const tree of trees) await rm(tree, { recursive: true, force: true });
    // Another run may have moved in meanwhile.
    if (isNew) await rmdir(directory).catch(() => undefined);
  });
  return { settings, emulated, results };
}

function metaSettings(options: MetaOptions): MetaSettings {
  const { processes = 1, items = 1000, iterations = 1, writeBytes = 0, readBytes = 0 } = options;
  checkCounts(processes, { '-n': items, '-i': iterations });
  if (writeBytes > MAX_FILE_BYTES) throw new UsageError('-w may be at most 1 GiB; use bench io for large files');
  if (readBytes > writeBytes) {
    throw new UsageError(`-e reads ${readBytes} bytes of files that have ${writeBytes}; raise -w or lower -e`);
  }
  return {
    directory: resolve(options.directory),
    processes,
    items,
    uniqueDirectories: !!options.uniqueDirectories,
    filesOnly: !!options.filesOnly && !options.directoriesOnly,
    directoriesOnly: !!options.directoriesOnly && !options.filesOnly,
    writeBytes,
    readBytes,
    iterations,
  };
}

async function measure(
  team: Team<MetaJobs>,
  settings: MetaSettings,
  trees: readonly string[],
  control: RunControl,
): Promise<MetaResult[]> {
  const total = settings.items * settings.processes;
  const onTrees = async (job: 'makeTree' | 'removeTree'): Promise<number> =>
    overallSeconds((await team.run(job, (rank) => trees[rank] ?? null)).filter((span) => span !== null));
  const onItems = async (operation: Batch['operation']): Promise<number> => {
    const batchOf = (rank: number): Batch => ({ ...settings, operation, rank, directory: trees[rank % trees.length]! });
    return overallSeconds(await team.run('batch', batchOf, progressOf(control, operation, total)));
  };
  const operations = [...(settings.filesOnly ? [] : ON_DIRECTORIES), ...(settings.directoriesOnly ? [] : ON_FILES)];
  const rows = operations.map((operation) => ({ operation, seconds: [] as number[] }));
  const [made, removed]: [number[], number[]] = [[], []];
  for (let iteration = 0; iteration < settings.iterations; iteration++) {
    made.push(await onTrees('makeTree'));
    for (const { operation, seconds } of rows) {
      if (operation === 'File read' && settings.readBytes > 0) await onItems('Drop caches');
      seconds.push(await onItems(operation));
    }
    removed.push(await onTrees('removeTree'));
  }
  return [
    ...rows.map(({ operation, seconds }) => summarise(operation, total, seconds)),
    summarise('Tree creation', trees.length, made),
    summarise('Tree removal', trees.length, removed),
  ];
}

function summarise(operation: MetaOperation, operations: number, seconds: number[]): MetaResult {
  const rates = seconds.map((time) => operations / time);
  const meanPerSecond = mean(rates);
  const squares = sum(rates, (rate) => (rate - meanPerSecond) ** 2);
  return {
    operation,
    operations,
    seconds,
    maxPerSecond: Math.max(...rates),
    minPerSecond: Math.min(...rates),
    meanPerSecond,
    deviationPerSecond: Math.sqrt(squares / Math.max(1, rates.length - 1)),
  };
}
