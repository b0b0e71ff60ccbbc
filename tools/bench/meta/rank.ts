// The program of each rank of `motley bench meta`.
import { mkdirSync, renameSync, rmdirSync, statSync, unlinkSync } from 'node:fs';
import { Pattern, scramble } from '../pattern.js';
import type { TimeInterval } from '../rank-group.js';
import { dropCache, nowSeconds, readFully, reportProgress, serveJobs, withFile, writeFully } from '../rank.js';

/** One operation, which a rank applies to each of its items. */
export interface Batch {
  operation: ItemOperation | 'Drop caches';
  directory: string;
  rank: number;
  items: number;
  writeBytes: number;
  readBytes: number;
}

export type ItemOperation = Exclude<keyof ReturnType<typeof operationsOf>, 'Drop caches'>;

/** The operations on one item, under mdtest's names. 'Drop caches' is our own, and is not reported. */
function operationsOf({ directory, rank, items, writeBytes, readBytes }: Omit<Batch, 'operation'>) {
  const dir = (item: number): string => `${directory}/dir.${rank}.${item}`;
  const file = (item: number): string => `${directory}/file.${rank}.${item}`;
  const pattern = new Pattern(Buffer.alloc(writeBytes));
  const incoming = Buffer.alloc(readBytes);
  const contents = (item: number): Buffer => pattern.at(0, scramble(rank * items + item + 1));
  const readAndCheck = (fd: number, item: number): void => {
    readFully(fd, incoming, 0, file(item));
    const expected = contents(item);
    if (expected.compare(incoming, 0, readBytes, 0, readBytes) === 0) return;
    const offset = incoming.findIndex((byte, index) => byte !== expected[index]);
    throw new Error(`wrong data in ${file(item)}, first at offset ${offset}`);
  };
  return {
    'Directory creation': (item: number) => mkdirSync(dir(item)),
    'Directory stat': (item: number) => statSync(dir(item)),
    'Directory rename': (item: number) => renameSync(dir(item), `${dir(item)}.new`),
    'Directory removal': (item: number) => rmdirSync(`${dir(item)}.new`),
    'File creation': (item: number) => withFile(file(item), 'wx', (fd) => writeFully(fd, contents(item), 0)),
    'File stat': (item: number) => statSync(file(item)),
    'Drop caches': (item: number) => dropCache(file(item)),
    'File read': (item: number) => withFile(file(item), 'r', (fd) => readAndCheck(fd, item)),
    'File removal': (item: number) => unlinkSync(file(item)),
  };
}

function timed(work: () => void): TimeInterval {
  const started = nowSeconds();
  work();
  return [started, nowSeconds()];
}

const jobs = {
  batch(batch: Batch): TimeInterval {
    const operate = operationsOf(batch)[batch.operation];
    return timed(() => {
      for (let item = 0; item < batch.items; item++) {
        operate(item);
        reportProgress(item + 1);
      }
    });
  },
  // If the ranks share one tree, all but the first get null.
  makeTree: (path: string | null): TimeInterval | null => (path === null ? null : timed(() => mkdirSync(path))),
  removeTree: (path: string | null): TimeInterval | null => (path === null ? null : timed(() => rmdirSync(path))),
};
export type MetaJobs = typeof jobs;

serveJobs(jobs);
