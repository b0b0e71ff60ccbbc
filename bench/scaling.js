// How throughput grows with emulated data servers, and the rate of calls with emulated metadata servers.
import { mkdirSync } from 'node:fs';
import { directoryWith, fio, KIB, MIB, show, withCluster } from './common.js';

const DEVICE = '0.1ms,10MB/s';
const CALLS_PER_SECOND = 300;
const FILESETS = 48;

function growth(figures) {
  const [[firstCount, ...firsts]] = figures;
  return figures.map(([count, ...rates]) => [
    count,
    ...rates.flatMap((rate, index) => [
      rate.toFixed(1),
      `${Math.round((100 * rate * firstCount) / count / firsts[index])}%`,
    ]),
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
    const directories = Array.from({ length: FILESETS }, (_, index) => `${cluster.mnt}/set${index}`);
    for (const directory of directories) mkdirSync(directory);
    const mnt = await cluster.mount('b', '--cache', 60);
    const job = {
      ioengine: 'filecreate',
      nrfiles: 2000,
      filesize: 4096,
      openfiles: 1,
      create_on_open: 1,
      filename_format: 'f$filenum',
      ramp_time: 1,
      runtime: 5,
    };
    const rates = await fio(
      ...directories.map((directory) => ({ ...job, directory: directory.replace(cluster.mnt, mnt) })),
    );
    metadata.push([servers, rates.reduce((sum, { operations }) => sum + operations, 0)]);
  });
}
show(
  `A process in each of ${FILESETS} file sets, emulated servers of ${CALLS_PER_SECOND} calls/s`,
  ['metadata servers', 'creates/s', 'of linear'],
  growth(metadata),
);
