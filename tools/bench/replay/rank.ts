// The program of each process of `motley bench replay`.
import { closeSync, constants, fsyncSync, openSync } from 'node:fs';
import { at } from '../../../policy/assert.js';
import type { Operation } from '../../../policy/costs.js';
import type { TimeInterval } from '../rank-group.js';
import { dropCache, nowSeconds, readFully, reportProgress, serveJobs, withPathInErrors, writeFully } from '../rank.js';
import { Content, firstWrongOffset } from './content.js';
import type { Phase } from './schedule.js';
import { readSpool, type Step } from './spool.js';

/** A longer request is split into several system calls. */
const MAX_CALL_BYTES = 8 << 20;
const MAX_OPEN_FILES = 128;

export interface ReplayPhase {
  phase: Phase;
  spool: string;
  fsync: boolean;
}

export interface PhaseResult {
  /** From the first open to the last close. */
  interval: TimeInterval;
  /** The total time of the reads, and of the writes. */
  seconds: Record<Operation, number>;
}

const filled = new Content('filled');
const written = new Content('written');
const incoming = Buffer.allocUnsafe(MAX_CALL_BYTES);
/** The path of each file, by its number. */
let paths: string[] = [];

function withPathOfFile<T>(file: number, work: (path: string) => T): T {
  return withPathInErrors(at(paths, file), work);
}

class OpenFiles {
  private readonly descriptors = new Map<number, number>();

  constructor(private readonly options: { fsyncOnClose: boolean }) {}

  get(file: number, path: string): number {
    let fd = this.descriptors.get(file);
    if (fd !== undefined) return fd;
    this.closeDownTo(MAX_OPEN_FILES - 1);
    fd = openSync(path, constants.O_RDWR | constants.O_CREAT, 0o664);
    this.descriptors.set(file, fd);
    return fd;
  }

  /** Closes files, in the order in which they were opened, until at most `count` are open. */
  closeDownTo(count: number): void {
    for (const [file, fd] of this.descriptors) {
      if (this.descriptors.size <= count) return;
      this.descriptors.delete(file);
      withPathOfFile(file, () => {
        if (this.options.fsyncOnClose) fsyncSync(fd);
        closeSync(fd);
      });
    }
  }
}

function transfer(fd: number, path: string, { op, file, offset, length }: Step, phase: Phase): void {
  if (op === 'write') {
    const content = phase === 'fill' ? filled : written;
    writeFully(fd, content.at(file, offset, length), offset);
    return;
  }
  const found = incoming.subarray(0, length);
  readFully(fd, found, offset, path);
  // Processes do not wait for each other, so a read may come before or after the write of the same bytes.
  const wrong = firstWrongOffset(found, file, offset, phase === 'check' ? [written] : [filled, written]);
  if (wrong === undefined) return;
  const when = phase === 'check' ? 'after' : 'during';
  throw new Error(`wrong data in ${path} at offset ${wrong}, ${when} the replay; -k keeps the files to look at`);
}

function runPhase({ phase, spool, fsync }: ReplayPhase): PhaseResult {
  const files = new OpenFiles({ fsyncOnClose: fsync });
  const seconds = { read: 0, write: 0 };
  const started = nowSeconds();
  let doneBytes = 0;
  let previousTime = started;
  for (const step of readSpool(spool)) {
    for (let done = 0; done < step.length; done += MAX_CALL_BYTES) {
      const piece = { ...step, offset: step.offset + done, length: Math.min(MAX_CALL_BYTES, step.length - done) };
      withPathOfFile(step.file, (path) => transfer(files.get(step.file, path), path, piece, phase));
      doneBytes += piece.length;
      const time = reportProgress(doneBytes);
      seconds[step.op] += time - previousTime;
      previousTime = time;
    }
  }
  files.closeDownTo(0);
  return { interval: [started, nowSeconds()], seconds };
}

function dropCaches(files: number[]): void {
  for (const file of files) {
    try {
      withPathOfFile(file, dropCache);
    } catch (error) {
      // A file that the trace only writes does not exist before the replay.
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
    }
  }
}

const jobs = {
  setPaths(allPaths: string[]): void {
    paths = allPaths;
  },
  dropCaches,
  runPhase,
};
export type ReplayJobs = typeof jobs;

serveJobs(jobs);
