/**
 * ANU on a live cluster: five metadata servers of emulated speeds 1:3:5:7:9 and 50 file sets of unequal load.
 *
 *     node bench/anu.js [CALLS_PER_SECOND] [ROUNDS] [SEED]
 *
 * The gain depends on the load. The default is a quarter of what the five can do together, of which an equal share is
 * more than the slowest can do. If the fixed map gives it that much, its queue grows for as long as that is measured.
 */
import { setTimeout as sleep } from 'node:timers/promises';
import { connectClient } from '../dist/client-fuse/core/connect.js';
import { filesetOf, ownerOfFileset } from '../dist/policy/filesets.js';
import { mean } from '../dist/policy/numbers.js';
import { Random } from '../dist/policy/random.js';
import { formatTable, print } from '../dist/tools/cli/output.js';
import { ROOT_INO, S_IFDIR } from '../dist/wire/model/inode.js';
import { countArgument, ON_DISK, withCluster } from './common.js';

const SPEEDS = [1, 3, 5, 7, 9];
const CALLS_PER_SPEED = 60;
const FILESETS = 50;
const ROUND_SECONDS = 2;
const MEASURED_ROUNDS = 5;

const callsPerSecond = countArgument(2, 375, 1);
const tunedRounds = countArgument(3, 25, MEASURED_ROUNDS);
const random = new Random(countArgument(4, 1, 0));

/** Each file set's load is drawn from 1 to 10. Returns a function that picks one by its load. */
function unequal(inos) {
  const tickets = inos.flatMap((ino) => Array(1 + random.below(10)).fill(ino));
  return () => tickets[random.below(tickets.length)];
}

/** Poisson arrivals that do not wait for answers. Returns a promise of each latency, in milliseconds. */
async function round({ session }, pick) {
  const calls = [];
  const startMs = performance.now();
  for (let dueMs = 0; dueMs < 1000 * ROUND_SECONDS; dueMs += random.exponential(1000 / callsPerSecond)) {
    const leftMs = startMs + dueMs - performance.now();
    if (leftMs >= 1) await sleep(leftMs);
    const sentMs = performance.now();
    calls.push(session.call('getattr', { ino: pick() }).then(() => performance.now() - sentMs));
  }
  return calls;
}

async function rounds(client, inos, pick, count) {
  const owners = () => inos.map((ino) => ownerOfFileset(client.session.link.view.placement, filesetOf(ino)));
  const results = [];
  for (let index = 0; index < count; index++) {
    const before = owners();
    const calls = await round(client, pick);
    const after = owners();
    results.push({ calls, owners: after, moves: after.filter((owner, at) => owner !== before[at]).length });
  }
  return results;
}

async function row(name, results) {
  const latenciesMs = await Promise.all(results.slice(-MEASURED_ROUNDS).flatMap(({ calls }) => calls));
  const meanMs = mean(latenciesMs);
  const counts = SPEEDS.map((_, index) => results.at(-1).owners.filter((owner) => owner === `mds${index}`).length);
  const p99Ms = latenciesMs.sort((a, b) => a - b)[Math.floor(0.99 * latenciesMs.length)];
  return { meanMs, cells: [name, meanMs.toFixed(1), p99Ms.toFixed(1), counts.join(' ')] };
}

await withCluster(
  ['--ssd', 1, '--emulate-mds', SPEEDS.map((speed) => speed * CALLS_PER_SPEED).join()],
  async ({ dir }) => {
    const client = await connectClient(dir);
    const { link } = client.session;
    await link.callDelegate('setSettings', { tuning: false, tuningSeconds: ROUND_SECONDS });
    const inos = [];
    for (let index = 0; index < FILESETS; index++) {
      inos.push(
        (await client.namespace.make(ROOT_INO, `set${index}`, { mode: S_IFDIR | 0o755, uid: 0, gid: 0 })).attr.ino,
      );
    }
    const pick = unequal(inos);
    const fixed = await row('fixed', await rounds(client, inos, pick, MEASURED_ROUNDS));
    await link.callDelegate('setSettings', { tuning: true });
    const results = await rounds(client, inos, pick, tunedRounds);
    const tuned = await row('tuned', results);
    await client.close();

    const rates = SPEEDS.map((speed) => speed * CALLS_PER_SPEED).join(', ');
    print(`ANU: servers emulated at ${rates} calls/s; ${FILESETS} file sets; ${callsPerSecond} calls/s.`);
    print(formatTable(['map', 'mean ms', 'p99 ms', 'file sets, slowest server first'], [fixed.cells, tuned.cells]));
    print(`Tuned over fixed: ${(tuned.meanMs / fixed.meanMs).toPrecision(2)} (target: at most 0.5).`);
    print(`Moves in each round of ${ROUND_SECONDS} s: ${results.map(({ moves }) => moves).join(' ')}`);
  },
  ON_DISK,
);
