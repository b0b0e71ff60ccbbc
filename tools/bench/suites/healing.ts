// Measures how a rebuild speeds up with more emulated data servers, and how much data a stale copy needs to catch up.
//
//     npm run bench -- healing [REPETITIONS]
import { writeFile } from 'node:fs/promises';
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { SUPERVISOR } from '../../../daemons/process/processes.js';
import { at, required } from '../../../policy/assert.js';
import { median, sum } from '../../../policy/numbers.js';
import { countArgument } from './harness/arguments.js';
import { withCluster, type TemporaryCluster } from './harness/cluster.js';
import { formatMib, measureSeconds, MIB, printTable } from './harness/figures.js';
import { seededBytes, withFileHandle } from './harness/files.js';
import { runFio } from './harness/programs.js';

const DEVICE = '0.1ms,10MB/s';
const COPIES = 2;
/** What each data server holds, and so what is lost with one. */
const BYTES_PER_SERVER = 128 * MIB;
const FILE_BYTES = 8 * MIB;
const POLL_MS = 50;
const WAIT_TIMEOUT_MS = 60_000;

const repetitions = countArgument(0, { fallback: 3, min: 1 });

/** The fields of `motley heal status --json` that this suite uses. `downSeconds` is null for a server that is up. */
const healStatusSchema = z.object({ servers: z.array(z.object({ downSeconds: z.number().nullable() })) });

/** Polls until `condition` holds. An error counts as "not yet", and the last one is reported at the timeout. */
async function waitUntil(what: string, condition: () => Promise<boolean>): Promise<void> {
  const deadlineMs = performance.now() + WAIT_TIMEOUT_MS;
  let lastError: unknown;
  while (performance.now() < deadlineMs) {
    try {
      if (await condition()) return;
    } catch (error) {
      lastError = error;
    }
    await sleep(POLL_MS);
  }
  throw new Error(`timed out waiting until ${what}`, { cause: lastError });
}

async function fetchMetrics(url: string): Promise<string> {
  return (await fetch(url)).text();
}

/** The bytes that the running data servers have pulled from each other. */
async function pulledBytes(cluster: TemporaryCluster): Promise<number> {
  const { servers } = await cluster.status();
  const urls = servers.map(({ metricsUrl }) => metricsUrl).filter((url) => url !== null);
  const pages = await Promise.all(urls.map(fetchMetrics));
  // Metadata servers do not have this metric.
  return sum(pages, (page) => Number(/^motley_data_pulled_bytes_total\S* (\d+)/m.exec(page)?.[1] ?? 0));
}

/** Stops a data server cleanly. It stays down until the next `up`, because the supervisor is killed first. */
async function stopDataServer(cluster: TemporaryCluster, id: string): Promise<void> {
  await cluster.kill(SUPERVISOR, 'SIGKILL');
  await cluster.kill(id, 'SIGTERM');
}

/** Stops one data server, and returns the bytes per second at which its `peers` restore the missing copies. */
function measureRebuild(peers: number): Promise<number> {
  const dataServers = peers + 1;
  return withCluster(['--hdd', dataServers, '--emulate-hdd', DEVICE, '--copies', COPIES], async (cluster) => {
    const data = seededBytes('healing', FILE_BYTES);
    const files = (dataServers * BYTES_PER_SERVER) / FILE_BYTES / COPIES;
    for (let index = 0; index < files; index++) await writeFile(`${cluster.mountPoint}/f${index}`, data);

    await stopDataServer(cluster, 'hdd0');
    await waitUntil('hdd0 is reported as down', async () => {
      const { downSeconds } = at((await cluster.runJson(healStatusSchema, 'heal', 'status')).servers, 0);
      return downSeconds !== null && downSeconds > 0;
    });
    const delegate = (await cluster.status()).servers.find(({ id }) => id === 'mds0');
    const metricsUrl = required(delegate?.metricsUrl, "the address of mds0's metrics");
    const seconds = await measureSeconds(async () => {
      await cluster.run('heal', 'set', '--after', 0);
      await waitUntil('every file has all its copies', async () =>
        /^motley_health_files_short_of_copies\S* 0$/m.test(await fetchMetrics(metricsUrl)),
      );
    });
    return (await pulledBytes(cluster)) / seconds;
  });
}

async function compareRebuilds(): Promise<void> {
  const cases = [2, 8].map((peers) => ({ peers, rates: [] as number[] }));
  for (let repetition = 0; repetition < repetitions; repetition++) {
    for (const { peers, rates } of cases) rates.push(await measureRebuild(peers));
  }
  const baseline = median(at(cases, 0).rates);
  printTable(
    `Rebuilding a server that held about ${BYTES_PER_SERVER / MIB} MiB, emulated devices of ${DEVICE}`,
    ['peers', 'MiB/s', 'ratio'],
    cases.map(({ peers, rates }) => [peers, formatMib(median(rates)), (median(rates) / baseline).toFixed(2)]),
  );
}

async function measureCatchUp(cluster: TemporaryCluster): Promise<void> {
  const filename = `${cluster.mountPoint}/file`;
  await runFio({ filename, rw: 'write', size: 1024 * MIB, bs: MIB, end_fsync: 1 });
  await stopDataServer(cluster, 'hdd1');
  await withFileHandle(filename, 'r+', (file) => file.write(seededBytes('missed', MIB), 0, MIB, 500 * MIB));
  await cluster.up();
  // `motley health` fails for as long as there is a problem.
  await waitUntil('the cluster is healthy', () => cluster.run('health').then(() => true));
  const copiedMib = (await pulledBytes(cluster)) / MIB;
  printTable('A copy of 1 GiB that has missed 1 MiB', ['copied (MiB)'], [[copiedMib.toFixed(2)]]);
}

await compareRebuilds();
await withCluster(['--hdd', 2, '--copies', COPIES], measureCatchUp);
