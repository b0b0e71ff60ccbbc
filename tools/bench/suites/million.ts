// Measures one metadata server on SQLite as it grows to a million empty files, a thousand in each directory. The calls
// come straight from the client core, without a mount in between.
//
//     npm run bench -- million [FILES]
import type { Client } from '../../../client-fuse/core/client.js';
import { connectClient } from '../../../client-fuse/core/connect.js';
import { findRunning, stopProcess, SUPERVISOR } from '../../../daemons/process/processes.js';
import { spawnServer } from '../../../daemons/supervisor/local-servers.js';
import { required } from '../../../policy/assert.js';
import { Random } from '../../../policy/random.js';
import { ROOT_INO, S_IFDIR, S_IFREG } from '../../../wire/model/inode.js';
import { formatTable, print } from '../../cli/output.js';
import { countArgument } from './harness/arguments.js';
import { ON_DISK, withCluster, type TemporaryCluster } from './harness/cluster.js';
import { formatPercent, measureSeconds, peakMemoryMib, type Row } from './harness/figures.js';

const SERVER = 'mds0';
/** The size of the tree at the first measurement, which is the baseline for the second. */
const BASELINE_FILES = 10_000;
const TIMED_CREATES = 5000;
const TIMED_STATS = 20_000;
const FILES_PER_DIRECTORY = 1000;
const CONCURRENT_CALLS = 64;
const OWNER = { uid: 0, gid: 0 };

const totalFiles = countArgument(0, { fallback: 1_000_000, min: BASELINE_FILES + TIMED_CREATES });
const random = new Random(1);

/** Numbered files, whose directories are created on first use. */
class Tree {
  private readonly directoryInos: Promise<number>[] = [];

  constructor(private readonly names: Client['names']) {}

  async create(file: number): Promise<void> {
    await this.names.make(await this.directoryOf(file), `file${file}`, { mode: S_IFREG | 0o644, ...OWNER });
  }

  async stat(file: number): Promise<void> {
    const found = await this.names.lookup(await this.directoryOf(file), `file${file}`);
    if (!found) throw new Error(`file${file} is lost`);
  }

  private directoryOf(file: number): Promise<number> {
    const index = Math.floor(file / FILES_PER_DIRECTORY);
    this.directoryInos[index] ??= this.names
      .make(ROOT_INO, `dir${index}`, { mode: S_IFDIR | 0o755, ...OWNER })
      .then(({ attr }) => attr.ino);
    return this.directoryInos[index];
  }
}

/** Calls `call` with each number from `from` to below `to`, many at a time, and returns the calls per second. */
async function runCalls(from: number, to: number, call: (number: number) => Promise<void>): Promise<number> {
  let next = from;
  const runCaller = async (): Promise<void> => {
    while (next < to) await call(next++);
  };
  const seconds = await measureSeconds(() => Promise.all(Array.from({ length: CONCURRENT_CALLS }, runCaller)));
  return (to - from) / seconds;
}

/** Grows the tree from `from` to `to` files. Times the last creates, and stats of files drawn evenly from all. */
async function growAndMeasure(dir: string, tree: Tree, from: number, to: number) {
  await runCalls(from, to - TIMED_CREATES, (file) => tree.create(file));
  const createRate = await runCalls(to - TIMED_CREATES, to, (file) => tree.create(file));
  const statRate = await runCalls(0, TIMED_STATS, () => tree.stat(random.below(to)));
  const memoryMib = peakMemoryMib(required(findRunning(dir, SERVER), `the process ${SERVER}`).pid);
  const row: Row = [to, createRate.toFixed(0), statRate.toFixed(0), memoryMib];
  return { createRate, statRate, row };
}

/** Restarts the server, and returns the seconds from the start of its process to its first answer about a file. */
async function measureRestart(dir: string, tree: Tree): Promise<number> {
  await stopProcess(dir, SUPERVISOR);
  await stopProcess(dir, SERVER);
  return measureSeconds(async () => {
    await spawnServer(dir, { id: SERVER, command: 'mds' });
    await tree.stat(totalFiles - 1);
  });
}

async function runSuite({ dir }: TemporaryCluster): Promise<void> {
  const client = await connectClient(dir);
  const tree = new Tree(client.names);
  const small = await growAndMeasure(dir, tree, 0, BASELINE_FILES);
  const large = await growAndMeasure(dir, tree, BASELINE_FILES, totalFiles);
  const restartSeconds = await measureRestart(dir, tree);
  await client.close();

  const creates = formatPercent(large.createRate / small.createRate);
  const stats = formatPercent(large.statRate / small.statRate);
  print(formatTable(['files', 'creates/s', 'stats/s', 'peak MiB'], [small.row, large.row]));
  print(`Creates run at ${creates} and stats at ${stats} of their first rate (target: 70%).`);
  print(`The server answers ${restartSeconds.toFixed(2)} s after its start (targets: 3 s, and under 500 MiB).`);
}

await withCluster(['--ssd', 1], runSuite, ON_DISK);
