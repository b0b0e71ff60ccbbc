// motleyfs with four data servers in memory, taking turns with the mounts given as NAME=DIR[,SECOND_MOUNT_OF_IT].
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { median } from '../dist/policy/numbers.js';
import { sh } from '../test/support/cluster.js';
import { dice, noise } from '../test/support/data.js';
import { fio, IN_MEMORY, KIB, MIB, ON_DISK, secondsOf, show, withCluster } from './common.js';

const ROUNDS = Number(process.env.ROUNDS ?? 3);
const RECORD_BYTES = 47_008;
const RECORDS = 2000;
const TREE_FILES = 10_000;

const single = (dir) => ({ filename: `${dir}/single`, size: 512 * MIB, bs: MIB });
const shared = (dir) => ({
  filename: `${dir}/shared`,
  numjobs: 8,
  size: 64 * MIB,
  offset_increment: 64 * MIB,
  bs: 512 * KIB,
});
const tiny = (dir) => ({ ...shared(dir), bs: 4 * KIB, direct: 1, time_based: 1, runtime: 2 });
const many = (dir, bytes) => ({
  directory: dir,
  filename_format: `n${bytes}.$jobnum.$filenum`,
  numjobs: 4,
  nrfiles: 1500,
  filesize: bytes,
  bs: bytes,
  openfiles: 1,
  create_on_open: 1,
});
const WRITE = { rw: 'write', create_on_open: 1, end_fsync: 1 };

const mib = async (job) => (await fio(job))[0].bytes / MIB;
const operations = async (job) => (await fio(job))[0].operations;

/** Two processes on each mount write every fourth record. */
async function interleaved(dirs) {
  writeFileSync(`${dirs[0]}/records`, '');
  const job = (rank) => ({
    filename: `${dirs[rank % dirs.length]}/records`,
    offset: rank * RECORD_BYTES,
    size: 4 * RECORDS * RECORD_BYTES,
    io_size: RECORDS * RECORD_BYTES,
  });
  const ranks = await fio(
    ...[0, 1, 2, 3].map((rank) => ({ ...job(rank), ...WRITE, rw: `write:${3 * RECORD_BYTES}`, bs: RECORD_BYTES })),
  );
  return (4 * Math.min(...ranks.map(({ bytes }) => bytes))) / MIB;
}

const JOBS = {
  'write-1 (MiB/s)': ([dir]) => mib({ ...single(dir), ...WRITE }),
  'read-1 (MiB/s)': ([dir]) => mib({ ...single(dir), rw: 'read' }),
  'write-8 (MiB/s)': ([dir]) => mib({ ...shared(dir), ...WRITE }),
  'read-8 (MiB/s)': ([dir]) => mib({ ...shared(dir), rw: 'read' }),
  'randread-512k (MiB/s)': ([dir]) => mib({ ...shared(dir), rw: 'randread', direct: 1 }),
  'randread-4k (op/s)': ([dir]) => operations({ ...tiny(dir), rw: 'randread' }),
  'randwrite-4k (op/s)': ([dir]) => operations({ ...tiny(dir), rw: 'randwrite', end_fsync: 1 }),
  'create (op/s)': ([dir]) => operations({ ...many(dir, 4096), ioengine: 'filecreate' }),
  'stat (op/s)': ([dir]) => operations({ ...many(dir, 4096), ioengine: 'filestat' }),
  'delete (op/s)': ([dir]) => operations({ ...many(dir, 4096), ioengine: 'filedelete' }),
  '47,008-byte records (MiB/s)': interleaved,
  '3,901-byte files (files/s)': ([dir]) =>
    operations({ ...many(dir, 3901), rw: 'write', file_service_type: 'sequential' }),
  'untar (files/s)': async ([dir], archive) =>
    TREE_FILES / (await secondsOf(() => sh('tar -xf "$1" -C "$2"', archive, dir))),
};

/** Sized like source files: most of a few KiB, some of up to 64. */
async function makeArchive(root) {
  const [tree, roll] = [join(root, 'tree'), dice('tree')];
  for (let index = 0; index < TREE_FILES; index++) {
    const dir = join(tree, `d${Math.floor(index / 500)}`, `d${Math.floor(index / 20)}`);
    mkdirSync(dir, { recursive: true });
    writeFileSync(join(dir, `f${index}.c`), noise(index, 100 + roll(KIB << roll(7))));
  }
  await sh('tar -cf "$1.tar" -C "$2" tree && rm -r "$1"', tree, root);
  return `${tree}.tar`;
}

const data = mkdtempSync(join(IN_MEMORY, 'motley-'));
// On exit, since a signal ends the process from inside `withCluster`.
process.once('exit', () => rmSync(data, { recursive: true, force: true }));
const run = async (cluster) => {
  const others = process.argv.slice(2).map((argument) => argument.split(/[=,]/));
  const systems = [['motleyfs', cluster.mnt, await cluster.mount('b')], ...others];
  const archive = await makeArchive(data);
  const jobs = Object.entries(JOBS).filter(([name]) => new RegExp(process.env.JOBS ?? '').test(name));
  const figures = jobs.map(() => systems.map(() => []));
  for (let round = 0; round < ROUNDS; round++) {
    for (const [system, [, ...mounts]] of systems.entries()) {
      const name = basename(mkdtempSync(join(mounts[0], 'bench-')));
      for (const [row, [, job]] of jobs.entries())
        figures[row][system].push(
          await job(
            mounts.map((mount) => join(mount, name)),
            archive,
          ),
        );
      rmSync(join(mounts[0], name), { recursive: true });
    }
  }
  const rows = jobs.map(([name], row) => {
    const [ours, ...theirs] = figures[row].map(median);
    return [
      name,
      ...[ours, ...theirs].map(Math.round),
      theirs.length > 0 ? (ours / Math.max(...theirs)).toFixed(2) : '',
    ];
  });
  show(
    `Medians of ${ROUNDS} rounds; the ratio is to the best of the others.`,
    ['job', ...systems.map(([name]) => name), 'ratio'],
    rows,
  );
};
// The store is on the machine's disk, as the other systems' metadata is.
await withCluster(
  [0, 1, 2, 3].flatMap((index) => ['--data', `ssd:${data}/${index}`]),
  run,
  ON_DISK,
);
