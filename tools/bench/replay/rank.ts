/** One process of `motley bench replay`. */
import { closeSync, constants, fsyncSync, openSync } from 'node:fs';
import type { Operation } from '../../../policy/costs.js';
import { dropCache, now, onPath, readFully, serveJobs, tick, writeFully } from '../rank.js';
import type { TimeInterval } from '../team.js';
import { Content, firstWrongOffset } from './content.js';
import type { Phase } from './script.js';
import { readSpool, type Step } from './spool.js';

/** A longer request becomes several calls. */
const MAX_CALL_BYTES = 8 << 20;
const MAX_OPEN_FILES = 128;

export interface Pass {
  phase: Phase;
  spool: string;
  fsync: boolean;
}

export interface PassResult {
  /** From the first open to the last close. */
  span: TimeInterval;
  /** The time of all requests together. */
  seconds: Record<Operation, number>;
}

const filled = new Content('filled');
const written = new Content('written');
const incoming = Buffer.allocUnsafe(MAX_CALL_BYTES);
let paths: string[] = [];

function onFile<T>(file: number, work: (path: string) => T): T {
  return onPath(paths[file] ?? '', work);
}

class OpenFiles {
  private readonly descriptors = new Map<number, number>();

  constructor(private readonly fsync: boolean) {}

  get(file: number, path: string): number {
    let fd = this.descriptors.get(file);
    if (fd !== undefined) return fd;
    this.closeDownTo(MAX_OPEN_FILES - 1);
    this.descriptors.set(file, (fd = openSync(path, constants.O_RDWR | constants.O_CREAT, 0o664)));
    return fd;
  }

  /** Oldest first. */
  closeDownTo(count: number): void {
    for (const [file, fd] of this.descriptors) {
      if (this.descriptors.size <= count) return;
      this.descriptors.delete(file);
      onFile(file, () => {
        if (this.fsync) fsyncSync(fd);
        closeSync(fd);
      });
    }
  }
}

function call(fd: number, path: string, { op, file, offset, length }: Step, phase: Phase): void {
  if (op === 'write') return writeFully(fd, (phase === 'fill' ? filled : written).at(file, offset, length), offset);
  const found = incoming.subarray(0, length);
  readFully(fd, found, offset, path);
  // Processes do not wait for each other, so a read may come before or after the write of the same bytes.
  const wrong = firstWrongOffset(found, file, offset, phase === 'check' ? [written] : [filled, written]);
  if (wrong === undefined) return;
  const when = phase === 'check' ? 'after' : 'during';
  throw new Error(`wrong data in ${path} at offset ${wrong}, ${when} the replay; -k keeps the files to look at`);
}

function runPass({ phase, spool, fsync }: Pass): PassResult {
  const files = new OpenFiles(fsync);
  const seconds = { read: 0, write: 0 };
  const started = now();
  let [doneBytes, time] = [0, started];
  for (const step of readSpool(spool)) {
    for (let at = 0; at < step.length; at += MAX_CALL_BYTES) {
      const part = { ...step, offset: step.offset + at, length: Math.min(MAX_CALL_BYTES, step.length - at) };
      onFile(step.file, (path) => call(files.get(step.file, path), path, part, phase));
      const before = time;
      time = tick((doneBytes += part.length));
      seconds[step.op] += time - before;
    }
  }
  files.closeDownTo(0);
  return { span: [started, now()], seconds };
}

function dropCaches(files: number[]): void {
  for (const file of files) {
    try {
      onFile(file, dropCache);
    } catch (error) {
      // A file that the trace only writes is made by the replay.
      if ((error as NodeJS.ErrnoException).code !== 'ENOENT') throw error;
    }
  }
}

const jobs = { prepare: (all: string[]): void => void (paths = all), dropCaches, pass: runPass };
export type ReplayJobs = typeof jobs;

serveJobs(jobs);
