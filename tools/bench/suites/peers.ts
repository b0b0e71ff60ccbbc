// Runs the same jobs on motleyfs, with four data servers in memory, and on mounts of other file systems, in turns.
//
//     npm run bench -- peers [NAME=DIR[,SECOND_MOUNT_OF_IT]]...
//
// The environment variable ROUNDS sets the number of repetitions, and JOBS is a regular expression that selects jobs.
import { createHash } from 'node:crypto';
import { mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { at } from '../../../policy/assert.js';
import { median } from '../../../policy/numbers.js';
import { suiteArguments } from './harness/arguments.js';
import { IN_MEMORY, ON_DISK, withCluster, type TemporaryCluster } from './harness/cluster.js';
import { KIB, measureSeconds, MIB, printTable } from './harness/figures.js';
import { seededBytes } from './harness/files.js';
import { runFio, runFioJobs, runProgram, type FioJob } from './harness/programs.js';

const REPETITIONS = Number(process.env.ROUNDS ?? 3);
const SELECTED_JOBS = new RegExp(process.env.JOBS ?? '');
const DATA_SERVERS = 4;
const RECORD_WRITERS = 4;
const RECORD_BYTES = 47_008;
const RECORDS_PER_WRITER = 2000;
const ARCHIVE_FILES = 10_000;

interface FileSystem {
  name: string;
  mountPoints: string[];
}

/** Where the jobs of one repetition work, on one file system. */
interface Workspace {
  /** A new directory, on the file system's first mount. */
  dir: string;
  /** The same directory on each of its mounts. */
  dirOnEachMount: string[];
  /** The path of the tar archive to unpack. */
  archive: string;
}

const singleWriterFile = (dir: string): FioJob => ({ filename: `${dir}/single`, size: 512 * MIB, bs: MIB });
const sharedFile = (dir: string): FioJob => ({
  filename: `${dir}/shared`,
  numjobs: 8,
  size: 64 * MIB,
  offset_increment: 64 * MIB,
  bs: 512 * KIB,
});
const smallRequests = (dir: string): FioJob => ({
  ...sharedFile(dir),
  bs: 4 * KIB,
  direct: 1,
  time_based: 1,
  runtime: 2,
});
const manyFiles = (dir: string, fileBytes: number): FioJob => ({
  directory: dir,
  filename_format: `n${fileBytes}.$jobnum.$filenum`,
  numjobs: 4,
  nrfiles: 1500,
  filesize: fileBytes,
  bs: fileBytes,
  openfiles: 1,
  create_on_open: 1,
});
const WRITE = { rw: 'write', create_on_open: 1, end_fsync: 1 };

const measureMib = async (job: FioJob): Promise<number> => (await runFio(job)).bytesPerSecond / MIB;
const measureOperations = async (job: FioJob): Promise<number> => (await runFio(job)).operationsPerSecond;

/** Four processes, spread over the mounts, each write every fourth record of one file. Returns MiB/s. */
async function measureInterleavedRecords({ dir, dirOnEachMount }: Workspace): Promise<number> {
  writeFileSync(`${dir}/records`, '');
  const jobs = Array.from({ length: RECORD_WRITERS }, (_, rank) => ({
    filename: `${at(dirOnEachMount, rank % dirOnEachMount.length)}/records`,
    offset: rank * RECORD_BYTES,
    size: RECORD_WRITERS * RECORDS_PER_WRITER * RECORD_BYTES,
    io_size: RECORDS_PER_WRITER * RECORD_BYTES,
    ...WRITE,
    // After each write, fio skips this many bytes: the other writers' records.
    rw: `write:${(RECORD_WRITERS - 1) * RECORD_BYTES}`,
    bs: RECORD_BYTES,
  }));
  // The file is complete only when the slowest writer has finished.
  const slowest = Math.min(...(await runFioJobs(jobs)).map(({ bytesPerSecond }) => bytesPerSecond));
  return (RECORD_WRITERS * slowest) / MIB;
}

/** The order matters: a job that reads or deletes uses the files that an earlier job has written. */
const JOBS: Record<string, (workspace: Workspace) => Promise<number>> = {
  'write-1 (MiB/s)': ({ dir }) => measureMib({ ...singleWriterFile(dir), ...WRITE }),
  'read-1 (MiB/s)': ({ dir }) => measureMib({ ...singleWriterFile(dir), rw: 'read' }),
  'write-8 (MiB/s)': ({ dir }) => measureMib({ ...sharedFile(dir), ...WRITE }),
  'read-8 (MiB/s)': ({ dir }) => measureMib({ ...sharedFile(dir), rw: 'read' }),
  'randread-512k (MiB/s)': ({ dir }) => measureMib({ ...sharedFile(dir), rw: 'randread', direct: 1 }),
  'randread-4k (op/s)': ({ dir }) => measureOperations({ ...smallRequests(dir), rw: 'randread' }),
  'randwrite-4k (op/s)': ({ dir }) => measureOperations({ ...smallRequests(dir), rw: 'randwrite', end_fsync: 1 }),
  'create (op/s)': ({ dir }) => measureOperations({ ...manyFiles(dir, 4096), ioengine: 'filecreate' }),
  'stat (op/s)': ({ dir }) => measureOperations({ ...manyFiles(dir, 4096), ioengine: 'filestat' }),
  'delete (op/s)': ({ dir }) => measureOperations({ ...manyFiles(dir, 4096), ioengine: 'filedelete' }),
  '47,008-byte records (MiB/s)': measureInterleavedRecords,
  '3,901-byte files (files/s)': ({ dir }) =>
    measureOperations({ ...manyFiles(dir, 3901), rw: 'write', file_service_type: 'sequential' }),
  'untar (files/s)': async ({ dir, archive }) =>
    ARCHIVE_FILES / (await measureSeconds(() => runProgram('tar', ['-xf', archive, '-C', dir]))),
};

/** Makes the same archive in every run. Its files are sized like source files: most a few KiB, some up to 64 KiB. */
async function makeArchive(parent: string): Promise<string> {
  let draws = 0;
  const randomBelow = (limit: number): number =>
    createHash('md5').update(`tree/${draws++}`).digest().readUIntLE(0, 6) % limit;
  const tree = join(parent, 'tree');
  for (let index = 0; index < ARCHIVE_FILES; index++) {
    const dir = join(tree, `d${Math.floor(index / 500)}`, `d${Math.floor(index / 20)}`);
    mkdirSync(dir, { recursive: true });
    const sizeLimit = KIB << randomBelow(7);
    writeFileSync(join(dir, `f${index}.c`), seededBytes(index, 100 + randomBelow(sizeLimit)));
  }
  const archive = `${tree}.tar`;
  await runProgram('tar', ['-cf', archive, '-C', parent, 'tree']);
  rmSync(tree, { recursive: true });
  return archive;
}

function parseFileSystem(argument: string): FileSystem {
  const fields = argument.split(/[=,]/);
  return { name: at(fields, 0), mountPoints: fields.slice(1) };
}

function makeWorkspace({ mountPoints }: FileSystem, archive: string): Workspace {
  const dir = mkdtempSync(join(at(mountPoints, 0), 'bench-'));
  return { dir, dirOnEachMount: mountPoints.map((mountPoint) => join(mountPoint, basename(dir))), archive };
}

async function compareFileSystems(cluster: TemporaryCluster, scratchDir: string): Promise<void> {
  const motleyfs = { name: 'motleyfs', mountPoints: [cluster.mountPoint, await cluster.mount('b')] };
  const systems = [motleyfs, ...suiteArguments.map(parseFileSystem)];
  const archive = await makeArchive(scratchDir);
  const jobs = Object.entries(JOBS)
    .filter(([name]) => SELECTED_JOBS.test(name))
    .map(([name, measure]) => ({ name, measure, ratesBySystem: systems.map((): number[] => []) }));
  for (let repetition = 0; repetition < REPETITIONS; repetition++) {
    for (const [index, system] of systems.entries()) {
      const workspace = makeWorkspace(system, archive);
      for (const { measure, ratesBySystem } of jobs) at(ratesBySystem, index).push(await measure(workspace));
      rmSync(workspace.dir, { recursive: true });
    }
  }
  const rows = jobs.map(({ name, ratesBySystem }) => {
    const medians = ratesBySystem.map(median);
    const others = medians.slice(1);
    const ratio = others.length > 0 ? (at(medians, 0) / Math.max(...others)).toFixed(2) : '';
    return [name, ...medians.map(Math.round), ratio];
  });
  printTable(
    `Medians of ${REPETITIONS} runs; the ratio is to the best of the others.`,
    ['job', ...systems.map(({ name }) => name), 'ratio'],
    rows,
  );
}

const memoryDir = mkdtempSync(join(IN_MEMORY, 'motley-'));
// A `finally` would not do, because on a signal `withCluster` exits the process.
process.once('exit', () => rmSync(memoryDir, { recursive: true, force: true }));
const dataFlags = Array.from({ length: DATA_SERVERS }, (_, index) => ['--data', `ssd:${memoryDir}/${index}`]).flat();
// The store is on the machine's disk, as the other systems' metadata is.
await withCluster(dataFlags, (cluster) => compareFileSystems(cluster, memoryDir), ON_DISK);
