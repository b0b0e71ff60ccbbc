// Runs the same jobs on motleyfs, with four data servers in memory, and on mounts of other file systems, in turns.
//
//     npm run bench -- peers [moosefs] [NAME=DIR[,SECOND_MOUNT_OF_IT]]...
//
// docs/benchmarking.md describes the environment variables ROUNDS, JOBS, SCALE and TARGETS.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { at } from '../../../policy/assert.js';
import { dropCache } from '../rank.js';
import { compareTargets } from './comparison/compare.js';
import { sourceArchive, TREE_FILES, TREE_NAME } from './comparison/inputs.js';
import type { Job, Workspace } from './comparison/job.js';
import { sharedFile, singleWriterFile, smallRequests, WRITE } from './comparison/large-files.js';
import { scaled } from './comparison/settings.js';
import { measureTreeRead, syncDirectory, unpack } from './comparison/trees.js';
import { measureSeconds, MIB } from './harness/figures.js';
import { listFiles } from './harness/files.js';
import { runFio, runFioJobs, runProgram, type FioJob } from './harness/programs.js';

const RECORD_WRITERS = 4;
const RECORD_BYTES = 47_008;
const RECORDS_PER_WRITER = scaled(2000);
const FILE_PROCESSES = 4;
const FILES_PER_PROCESS = scaled(1500);

const manyFiles = (dir: string, fileBytes: number): FioJob => ({
  directory: dir,
  filename_format: `n${fileBytes}.$jobnum.$filenum`,
  numjobs: FILE_PROCESSES,
  nrfiles: FILES_PER_PROCESS,
  filesize: fileBytes,
  bs: fileBytes,
  openfiles: 1,
  create_on_open: 1,
});
const smallFiles = (dir: string): FioJob => ({ ...manyFiles(dir, 3901), file_service_type: 'sequential' });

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

/** Runs a job that creates or deletes many files in `dir`, and then syncs the directory. Returns files per second. */
async function measureNameChanges(dir: string, job: FioJob): Promise<number> {
  const files = FILE_PROCESSES * FILES_PER_PROCESS;
  const jobSeconds = files / (await measureOperations(job));
  return files / (jobSeconds + (await measureSeconds(() => syncDirectory(dir))));
}

async function measureUntar({ dir, scratchDir }: Workspace): Promise<number> {
  const archive = await sourceArchive(scratchDir);
  return TREE_FILES / (await measureSeconds(() => unpack(archive, dir)));
}

function measureUncachedTreeRead({ dir }: Workspace): Promise<number> {
  for (const path of listFiles(join(dir, TREE_NAME))) dropCache(path);
  return measureTreeRead(dir);
}

async function measureTreeRemove({ dir }: Workspace): Promise<number> {
  const seconds = await measureSeconds(async () => {
    await runProgram('rm', ['-r', join(dir, TREE_NAME)]);
    await syncDirectory(dir);
  });
  return TREE_FILES / seconds;
}

const JOBS: Job[] = [
  { name: 'write-1', unit: 'MiB/s', measure: ({ dir }) => measureMib({ ...singleWriterFile(dir), ...WRITE }) },
  {
    name: 'read-1',
    unit: 'MiB/s',
    needs: 'write-1',
    measure: ({ dir }) => measureMib({ ...singleWriterFile(dir), rw: 'read' }),
  },
  { name: 'write-8', unit: 'MiB/s', measure: ({ dir }) => measureMib({ ...sharedFile(dir), ...WRITE }) },
  {
    name: 'read-8',
    unit: 'MiB/s',
    needs: 'write-8',
    measure: ({ dir }) => measureMib({ ...sharedFile(dir), rw: 'read' }),
  },
  {
    name: 'randread-512k',
    unit: 'MiB/s',
    needs: 'write-8',
    measure: ({ dir }) => measureMib({ ...sharedFile(dir), rw: 'randread', direct: 1 }),
  },
  {
    name: 'randread-4k',
    unit: 'op/s',
    needs: 'write-8',
    measure: ({ dir }) => measureOperations({ ...smallRequests(dir), rw: 'randread' }),
  },
  {
    name: 'randwrite-4k',
    unit: 'op/s',
    needs: 'write-8',
    measure: ({ dir }) => measureOperations({ ...smallRequests(dir), rw: 'randwrite', end_fsync: 1 }),
  },
  { name: 'records', unit: 'MiB/s', mounts: 2, measure: measureInterleavedRecords },
  {
    name: 'create',
    unit: 'op/s',
    measure: ({ dir }) => measureNameChanges(dir, { ...manyFiles(dir, 4096), ioengine: 'filecreate' }),
  },
  {
    name: 'stat',
    unit: 'op/s',
    needs: 'create',
    measure: ({ dir }) => measureOperations({ ...manyFiles(dir, 4096), ioengine: 'filestat' }),
  },
  {
    name: 'delete',
    unit: 'op/s',
    needs: 'create',
    measure: ({ dir }) => measureNameChanges(dir, { ...manyFiles(dir, 4096), ioengine: 'filedelete' }),
  },
  {
    name: 'small-write',
    unit: 'files/s',
    measure: ({ dir }) => measureNameChanges(dir, { ...smallFiles(dir), rw: 'write' }),
  },
  {
    name: 'small-read',
    unit: 'files/s',
    needs: 'small-write',
    measure: ({ dir }) => measureOperations({ ...smallFiles(dir), rw: 'read', create_on_open: 0 }),
  },
  { name: 'untar', unit: 'files/s', measure: measureUntar },
  { name: 'tree-read', unit: 'files/s', needs: 'untar', measure: measureUncachedTreeRead },
  { name: 'tree-remove', unit: 'files/s', needs: 'untar', measure: measureTreeRemove },
];

await compareTargets(JOBS);
