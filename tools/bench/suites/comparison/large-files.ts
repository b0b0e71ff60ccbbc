// The fio jobs on large files, which several suites run.
import { KIB, MIB } from '../harness/figures.js';
import type { FioJob } from '../harness/programs.js';
import { scaled } from './settings.js';

export const WRITE = { rw: 'write', create_on_open: 1, end_fsync: 1 };

export function singleWriterFile(dir: string): FioJob {
  return { filename: `${dir}/single`, size: scaled(512) * MIB, bs: MIB };
}

export const SHARED_FILE_BYTES = 8 * scaled(64) * MIB;

export function sharedFile(dir: string): FioJob {
  const size = SHARED_FILE_BYTES / 8;
  return { filename: `${dir}/shared`, numjobs: 8, size, offset_increment: size, bs: 512 * KIB };
}

export function smallRequests(dir: string): FioJob {
  return { ...sharedFile(dir), bs: 4 * KIB, direct: 1, time_based: 1, runtime: `${scaled(2000)}ms` };
}
