// How throughput grows with emulated data servers, and the rate of calls with emulated metadata servers.
import { mkdirSync } from 'node:fs';
import { open } from 'node:fs/promises';
import { directoryWith, fio, KIB, MIB, percent, show, withCluster } from './common.js';

const DEVICE = '0.1ms,10MB/s';
const CALLS_PER_SECOND = 300;
const FILESETS = 60;
const [WARM_SECONDS, SECONDS] = [3, 6];

function growth(figures) {
  const [[firstCount, ...firsts]] = figures;
  return figures.map(([count, ...rates]) => [
    count,
    ...rates.flatMap((rate, index) => [rate.toFixed(1), percent((rate * firstCount) / count / firsts[index])]),
  ]);
}

const data = [];
for (const servers of [2, 4, 8, 16]) {
  await withCluster(['--hdd', servers, '--emulate-hdd', DEVICE], async (cluster) => {
    const job = {
      filename: `${await directoryWith(cluster, 'work')}/file`,
      numjobs: 8,
      size: 8 * servers * MIB,
      offset_increment: 8 * servers * MIB,
      bs: 512 * KIB,
    };
    const [written] = await fio({ ...job, rw: 'write', create_on_open: 1, end_fsync: 1 });
    const [read] = await fio({ ...job, rw: 'read' });
    data.push([servers, written.bytes / MIB, read.bytes / MIB]);
  });
}
show(
  `8 processes on one file, emulated devices of ${DEVICE}`,
  ['data servers', 'write (MiB/s)', 'of linear', 'read (MiB/s)', 'of linear'],
  growth(data),
);

const metadata = [];
for (const servers of [1, 2, 4]) {
  await withCluster(['--mds', servers, '--emulate-mds', CALLS_PER_SECOND, '--hdd', 1], async (cluster) => {
    // Otherwise the long waits of one server would add a lookup of the directory to each create.
    const mnt = await cluster.mount('b', '--cache', 60);
    const directories = Array.from({ length: FILESETS }, (_, index) => `${mnt}/set${index}`);
    for (const directory of directories) mkdirSync(directory);
    const [fromMs, toMs] = [WARM_SECONDS, WARM_SECONDS + SECONDS].map((seconds) => performance.now() + 1000 * seconds);
    let made = 0;
    const create = async (directory) => {
      for (let index = 0; performance.now() < toMs; index++) {
        await (await open(`${directory}/f${index}`, 'wx')).close();
        if (performance.now() > fromMs && performance.now() < toMs) made++;
      }
    };
    await Promise.all(directories.map(create));
    metadata.push([servers, made / SECONDS]);
  });
}
show(
  `A thread in each of ${FILESETS} file sets, emulated servers of ${CALLS_PER_SECOND} calls/s`,
  ['metadata servers', 'creates/s', 'of linear'],
  growth(metadata),
);
