/**
 * One metadata server on SQLite with many empty files, a thousand to a directory, driven through the client core.
 *
 *     node bench/million.js [FILES]
 */
import { connectClient } from '../dist/client-fuse/core/connect.js';
import { findRunning, stopProcess, SUPERVISOR } from '../dist/daemons/process/processes.js';
import { spawnServer } from '../dist/daemons/supervisor/local-servers.js';
import { Random } from '../dist/policy/random.js';
import { formatTable, print } from '../dist/tools/cli/output.js';
import { ROOT_INO, S_IFDIR, S_IFREG } from '../dist/wire/model/inode.js';
import { countArgument, ON_DISK, peakMib, percent, withCluster } from './common.js';

const SMALL = 10_000;
/** Each rate is taken over this many calls. */
const SAMPLE = 5000;
const STATS = 20_000;
const PER_DIRECTORY = 1000;
const CALLERS = 64;
const OWNER = { uid: 0, gid: 0 };

const files = countArgument(2, 1_000_000, SMALL + SAMPLE);
const random = new Random(1);

/** Calls `call` with each number from `from` to below `to`, and returns the calls per second. */
async function rate(from, to, call) {
  const startMs = performance.now();
  let next = from;
  const caller = async () => {
    while (next < to) await call(next++);
  };
  await Promise.all(Array.from({ length: CALLERS }, caller));
  return (1000 * (to - from)) / (performance.now() - startMs);
}

function treeOn({ namespace }) {
  const directories = [];
  const directoryOf = async (number) => {
    const index = Math.floor(number / PER_DIRECTORY);
    directories[index] ??= namespace.make(ROOT_INO, `dir${index}`, { mode: S_IFDIR | 0o755, ...OWNER });
    return (await directories[index]).attr.ino;
  };
  return {
    create: async (number) =>
      namespace.make(await directoryOf(number), `file${number}`, { mode: S_IFREG | 0o644, ...OWNER }),
    async stat(number) {
      if (!(await namespace.lookup(await directoryOf(number), `file${number}`)))
        throw new Error(`file${number} is lost`);
    },
  };
}

/** Grows the tree from `from` to `to` files. Stats are of files drawn evenly from all. */
async function measure(dir, tree, from, to) {
  await rate(from, to - SAMPLE, tree.create);
  const creates = await rate(to - SAMPLE, to, tree.create);
  const stats = await rate(0, STATS, () => tree.stat(random.below(to)));
  const memoryMib = peakMib(findRunning(dir, 'mds0').pid);
  return { creates, stats, cells: [to, creates.toFixed(0), stats.toFixed(0), memoryMib] };
}

/** From the start of the process to its first answer about a file. */
async function secondsToServe(dir, tree) {
  await stopProcess(dir, SUPERVISOR);
  await stopProcess(dir, 'mds0');
  const startMs = performance.now();
  await spawnServer(dir, { id: 'mds0', command: 'mds' });
  await tree.stat(files - 1);
  return (performance.now() - startMs) / 1000;
}

await withCluster(
  ['--ssd', 1],
  async ({ dir }) => {
    const client = await connectClient(dir);
    const tree = treeOn(client);
    const small = await measure(dir, tree, 0, SMALL);
    const large = await measure(dir, tree, SMALL, files);
    const seconds = await secondsToServe(dir, tree);
    await client.close();

    const kept = (kind) => percent(large[kind] / small[kind]);
    print(formatTable(['files', 'creates/s', 'stats/s', 'peak MiB'], [small.cells, large.cells]));
    print(`Creates run at ${kept('creates')} and stats at ${kept('stats')} of their first rate (target: 70%).`);
    print(`The server answers ${seconds.toFixed(2)} s after its start (targets: 3 s, and under 500 MiB).`);
  },
  ON_DISK,
);
