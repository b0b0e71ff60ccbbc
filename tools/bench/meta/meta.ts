// `motley bench meta` measures operations on names with mdtest's flags and terms. An item is a directory or a file, and
// a tree is the directory in which a rank makes its items. This file runs in the parent, and rank.ts makes the calls.
import { randomBytes } from 'node:crypto';
import { mkdir, rm, rmdir, stat } from 'node:fs/promises';
import { dirname, join, resolve } from 'node:path';
import { UsageError } from '../../../base/usage-error.js';
import { at } from '../../../policy/assert.js';
import { mean, sum } from '../../../policy/numbers.js';
import { overallSeconds, RankGroup } from '../rank-group.js';
import {
  checkCounts,
  isEmulated,
  requireDirectory,
  startProgressBar,
  undefinedIfMissing,
  withCleanup,
  type RunControl,
} from '../run.js';
import type { Batch, ItemOperation, MetaJobs } from './rank.js';

/** Each comment names mdtest's flag. */
export interface MetaSettings {
  /** -d */
  directory: string;
  processes: number;
  /** -n: how many directories, and how many files, each process makes. */
  items: number;
  /** -u */
  uniqueDirectories: boolean;
  /** -F. With both or neither of -F and -D, a run has directories and files. */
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
  /** The number of operations in one iteration. */
  operations: number;
  /** The time of each iteration. */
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
const DIRECTORY_OPERATIONS = ['Directory creation', 'Directory stat', 'Directory rename', 'Directory removal'] as const;
const FILE_OPERATIONS = ['File creation', 'File stat', 'File read', 'File removal'] as const;

/** Runs a benchmark in the manner of mdtest, and prints nothing but progress. */
export async function runMeta(options: MetaOptions): Promise<MetaReport> {
  const settings = resolveMetaSettings(options);
  const { directory, processes } = settings;
  const isNew = !(await stat(directory).catch(undefinedIfMissing));
  const existing = isNew ? dirname(directory) : directory;
  await requireDirectory(existing);
  const emulated = await isEmulated(existing);
  if (isNew) await mkdir(directory);
  // The trees are direct children of the directory, so that each is a file set of its own if the directory is spread.
  const stem = join(directory, `bench-meta-${randomBytes(6).toString('hex')}`);
  const trees = Array.from({ length: settings.uniqueDirectories ? processes : 1 }, (_, rank) => `${stem}.${rank}`);
  const script = new URL('./rank.js', import.meta.url);
  const work = RankGroup.with(script, processes, options.signal, (group: RankGroup<MetaJobs>) =>
    measure(group, settings, trees, options),
  );
  const results = await withCleanup(work, async ({ failed }) => {
    if (failed) for (const tree of trees) await rm(tree, { recursive: true, force: true });
    if (!isNew) return;
    await rmdir(directory).catch(() => {
      // Another run may have started to use the directory meanwhile, in which case it stays.
    });
  });
  return { settings, emulated, results };
}

function resolveMetaSettings(options: MetaOptions): MetaSettings {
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
  group: RankGroup<MetaJobs>,
  settings: MetaSettings,
  trees: readonly string[],
  control: RunControl,
): Promise<MetaResult[]> {
  const total = settings.items * settings.processes;
  const timeTrees = async (job: 'makeTree' | 'removeTree'): Promise<number> => {
    const intervals = await group.run(job, (rank) => trees[rank] ?? null);
    return overallSeconds(intervals.filter((interval) => interval !== null));
  };
  const timeItems = async (operation: Batch['operation']): Promise<number> => {
    const batchOf = (rank: number): Batch => ({
      ...settings,
      operation,
      rank,
      directory: at(trees, rank % trees.length),
    });
    return overallSeconds(await group.run('batch', batchOf, startProgressBar(control, operation, total)));
  };
  const operations = [
    ...(settings.filesOnly ? [] : DIRECTORY_OPERATIONS),
    ...(settings.directoriesOnly ? [] : FILE_OPERATIONS),
  ];
  const rows = operations.map((operation) => ({ operation, seconds: [] as number[] }));
  const treeCreationSeconds: number[] = [];
  const treeRemovalSeconds: number[] = [];
  for (let iteration = 0; iteration < settings.iterations; iteration++) {
    treeCreationSeconds.push(await timeTrees('makeTree'));
    for (const { operation, seconds } of rows) {
      if (operation === 'File read' && settings.readBytes > 0) await timeItems('Drop caches');
      seconds.push(await timeItems(operation));
    }
    treeRemovalSeconds.push(await timeTrees('removeTree'));
  }
  return [
    ...rows.map(({ operation, seconds }) => summarise(operation, total, seconds)),
    summarise('Tree creation', trees.length, treeCreationSeconds),
    summarise('Tree removal', trees.length, treeRemovalSeconds),
  ];
}

function summarise(operation: MetaOperation, operations: number, seconds: number[]): MetaResult {
  const rates = seconds.map((time) => operations / time);
  const meanPerSecond = mean(rates);
  const squaredDeviations = sum(rates, (rate) => (rate - meanPerSecond) ** 2);
  return {
    operation,
    operations,
    seconds,
    maxPerSecond: Math.max(...rates),
    minPerSecond: Math.min(...rates),
    meanPerSecond,
    deviationPerSecond: Math.sqrt(squaredDeviations / Math.max(1, rates.length - 1)),
  };
}
