// The program of the processes that write and read files by name. fio is not used for this, because it examines every
// file before it starts its clock, and the mount would then have seen them all.
import { readFileSync } from 'node:fs';
import type { TimeInterval } from '../../rank-group.js';
import { nowSeconds, reportProgress, serveJobs, withFile, writeFully } from '../../rank.js';
import { seededBytes } from '../harness/files.js';

/** The files of one process. */
export interface Batch {
  dir: string;
  rank: number;
  files: number;
  fileBytes: number;
}

/** Times `operate` over the batch's files. Their contents are computed before the clock starts. */
function timeBatch(
  { dir, rank, files, fileBytes }: Batch,
  operate: (path: string, contents: Buffer) => void,
): TimeInterval {
  const bytes = seededBytes(rank, files * fileBytes);
  const started = nowSeconds();
  for (let index = 0; index < files; index++) {
    operate(`${dir}/file.${rank}.${index}`, bytes.subarray(index * fileBytes, (index + 1) * fileBytes));
    reportProgress(index + 1);
  }
  return [started, nowSeconds()];
}

const jobs = {
  write: (batch: Batch): TimeInterval =>
    timeBatch(batch, (path, contents) => withFile(path, 'wx', (fd) => writeFully(fd, contents, 0))),
  read: (batch: Batch): TimeInterval =>
    timeBatch(batch, (path, contents) => {
      if (!readFileSync(path).equals(contents)) throw new Error(`wrong data in ${path}`);
    }),
};
export type FileJobs = typeof jobs;

serveJobs(jobs);
