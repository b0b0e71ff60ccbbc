// Measures ANU on a live cluster: five metadata servers of emulated speeds 1:3:5:7:9, and 50 file sets of unequal load.
//
//     npm run bench -- anu [CALLS_PER_SECOND [PERIODS [SEED]]]
//
// The gain depends on the load. The default load is a quarter of what the five servers can do together, and a fifth of
// that load is more than the slowest server can do. If the fixed map gives that server so much, its queue grows for as
// long as the measurement lasts.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Client } from '../../../client-fuse/core/client.js';
import { connectClient } from '../../../client-fuse/core/connect.js';
import { at } from '../../../policy/assert.js';
import { filesetOf, ownerOfFileset } from '../../../policy/filesets.js';
import { mean } from '../../../policy/numbers.js';
import { Random } from '../../../policy/random.js';
import { ROOT_INO, S_IFDIR } from '../../../wire/model/inode.js';
import { formatTable, print } from '../../cli/output.js';
import { countArgument } from './harness/arguments.js';
import { ON_DISK, withCluster, type TemporaryCluster } from './harness/cluster.js';
import type { Row } from './harness/figures.js';

/** The calls per second that each server can do. */
const SERVER_RATES = [1, 3, 5, 7, 9].map((speed) => 60 * speed);
const FILESETS = 50;
const MAX_FILESET_WEIGHT = 10;
const PERIOD_SECONDS = 2;
/** Latencies are taken from this many periods at the end of a run. */
const MEASURED_PERIODS = 5;

const callsPerSecond = countArgument(0, { fallback: 375, min: 1 });
const tunedPeriods = countArgument(1, { fallback: 25, min: MEASURED_PERIODS });
const random = new Random(countArgument(2, { fallback: 1, min: 0 }));

interface Load {
  /** The top directory of each file set. */
  inos: number[];
  /** Picks one of them at random, in proportion to its file set's weight. */
  pickIno: () => number;
}

interface PeriodResult {
  /** Each resolves when its call is answered, which may be after the period. */
  latenciesMs: Promise<number>[];
  /** The owner of each file set at the end of the period. */
  owners: (string | undefined)[];
  moves: number;
}

/** Makes the file sets, and gives each a random weight. */
async function createLoad({ names }: Client): Promise<Load> {
  const inos: number[] = [];
  for (let index = 0; index < FILESETS; index++) {
    const { attr } = await names.make(ROOT_INO, `set${index}`, { mode: S_IFDIR | 0o755, uid: 0, gid: 0 });
    inos.push(attr.ino);
  }
  const weighted = inos.flatMap((ino) => Array<number>(1 + random.below(MAX_FILESET_WEIGHT)).fill(ino));
  return { inos, pickIno: () => at(weighted, random.below(weighted.length)) };
}

/** Sends calls for one period, as Poisson arrivals that do not wait for answers. */
async function runPeriod({ session }: Client, { inos, pickIno }: Load): Promise<PeriodResult> {
  const currentOwners = () => inos.map((ino) => ownerOfFileset(session.link.view.placement, filesetOf(ino)));
  const ownersBefore = currentOwners();
  const latenciesMs: Promise<number>[] = [];
  const startMs = performance.now();
  for (let dueMs = 0; dueMs < 1000 * PERIOD_SECONDS; dueMs += random.exponential(1000 / callsPerSecond)) {
    const waitMs = startMs + dueMs - performance.now();
    if (waitMs >= 1) await sleep(waitMs);
    const sentMs = performance.now();
    latenciesMs.push(session.call('getattr', { ino: pickIno() }).then(() => performance.now() - sentMs));
  }
  const owners = currentOwners();
  return { latenciesMs, owners, moves: owners.filter((owner, index) => owner !== ownersBefore[index]).length };
}

async function runPeriods(client: Client, load: Load, count: number): Promise<PeriodResult[]> {
  const periods: PeriodResult[] = [];
  while (periods.length < count) periods.push(await runPeriod(client, load));
  return periods;
}

async function summarise(map: string, periods: readonly PeriodResult[]): Promise<{ meanMs: number; row: Row }> {
  const latenciesMs = await Promise.all(periods.slice(-MEASURED_PERIODS).flatMap((period) => period.latenciesMs));
  latenciesMs.sort((a, b) => a - b);
  const meanMs = mean(latenciesMs);
  const p99Ms = at(latenciesMs, Math.floor(0.99 * latenciesMs.length));
  const { owners } = at(periods, periods.length - 1);
  const filesetCounts = SERVER_RATES.map((_, index) => owners.filter((owner) => owner === `mds${index}`).length);
  return { meanMs, row: [map, meanMs.toFixed(1), p99Ms.toFixed(1), filesetCounts.join(' ')] };
}

async function runSuite({ dir }: TemporaryCluster): Promise<void> {
  const client = await connectClient(dir);
  const { link } = client.session;
  await link.callDelegate('setSettings', { tuning: false, tuningSeconds: PERIOD_SECONDS });
  const load = await createLoad(client);
  const fixed = await summarise('fixed', await runPeriods(client, load, MEASURED_PERIODS));
  await link.callDelegate('setSettings', { tuning: true });
  const periods = await runPeriods(client, load, tunedPeriods);
  const tuned = await summarise('tuned', periods);
  await client.close();

  print(
    `ANU: servers emulated at ${SERVER_RATES.join(', ')} calls/s; ${FILESETS} file sets; ${callsPerSecond} calls/s.`,
  );
  print(formatTable(['map', 'mean ms', 'p99 ms', 'file sets, slowest server first'], [fixed.row, tuned.row]));
  print(`Tuned over fixed: ${(tuned.meanMs / fixed.meanMs).toPrecision(2)} (target: at most 0.5).`);
  print(`Moves in each period of ${PERIOD_SECONDS} s: ${periods.map(({ moves }) => moves).join(' ')}`);
}

await withCluster(['--ssd', 1, '--emulate-mds', SERVER_RATES.join(',')], runSuite, ON_DISK);
