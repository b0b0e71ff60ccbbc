// How the time of a rebuild falls with more emulated data servers, and how much a copy takes to catch up.
import { writeFile } from 'node:fs/promises';
import { median } from '../dist/policy/numbers.js';
import { until } from '../test/support/cluster.js';
import { noise, withFile } from '../test/support/data.js';
import { countArgument, fio, MIB, secondsOf, show, withCluster } from './common.js';

const DEVICE = '0.1ms,10MB/s';
/** What the lost server holds. */
const LOST_BYTES = 128 * MIB;
const FILE_BYTES = 8 * MIB;
const ROUNDS = countArgument(2, 3, 1);

const scrape = ({ metricsUrl }) => fetch(metricsUrl).then((reply) => reply.text());

async function pulledBytes(cluster) {
  const texts = (await cluster.status()).servers.filter(({ metricsUrl }) => metricsUrl).map(scrape);
  return (await Promise.all(texts)).reduce(
    (total, text) => total + Number(/^motley_data_pulled_bytes_total\S* (\d+)/m.exec(text)?.[1] ?? 0),
    0,
  );
}

/** Returns MiB/s. */
function rebuild(peers) {
  return withCluster(['--hdd', peers + 1, '--emulate-hdd', DEVICE, '--copies', 2], async (cluster) => {
    const data = noise('healing', FILE_BYTES);
    const names = Array.from({ length: ((peers + 1) * LOST_BYTES) / FILE_BYTES / 2 }, (_, index) => `f${index}`);
    for (const name of names) await writeFile(`${cluster.mnt}/${name}`, data);
    await cluster.stopSupervisor();
    await cluster.stopServer('hdd0');
    await until('it is seen to be down', async () => (await cluster.json('heal', 'status')).servers[0].downSeconds > 0);
    const delegate = await cluster.server('mds0');
    const seconds = await secondsOf(async () => {
      await cluster.run('heal', 'set', '--after', 0);
      await until(
        'all is rebuilt',
        async () => /^motley_health_files_short_of_copies\S* 0$/m.test(await scrape(delegate)),
        60_000,
      );
    });
    return (await pulledBytes(cluster)) / MIB / seconds;
  });
}

const rates = { 2: [], 8: [] };
for (let round = 0; round < ROUNDS; round++) for (const peers of [2, 8]) rates[peers].push(await rebuild(peers));
const [two, eight] = Object.values(rates).map(median);
show(
  `Rebuilding a server that held about ${LOST_BYTES / MIB} MiB, emulated devices of ${DEVICE}`,
  ['peers', 'MiB/s', 'ratio'],
  [
    [2, two.toFixed(1), '1.00'],
    [8, eight.toFixed(1), (eight / two).toFixed(2)],
  ],
);

await withCluster(['--hdd', 2, '--copies', 2], async (cluster) => {
  const filename = `${cluster.mnt}/file`;
  await fio({ filename, rw: 'write', size: 1024 * MIB, bs: MIB, end_fsync: 1 });
  await cluster.stopSupervisor();
  await cluster.stopServer('hdd1');
  await withFile(filename, 'r+', (file) => file.write(noise('missed', MIB), 0, MIB, 500 * MIB));
  await cluster.up();
  await cluster.untilHealthy();
  show('A copy of 1 GiB that has missed 1 MiB', ['moved (MiB)'], [[((await pulledBytes(cluster)) / MIB).toFixed(2)]]);
});
