// What runs in each of a benchmark's processes, its ranks. rank-group.ts is the other end. Jobs are synchronous, so
// that the event loop adds nothing to the times that they measure.
import { closeSync, fdatasyncSync, openSync, readSync, writeSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { FADV_DONTNEED, native } from '../../base/native.js';
import { assert, required } from '../../policy/assert.js';

export interface RankRequest {
  job: string;
  argument: unknown;
}

/** `done` is the progress of the running job, in the job's own unit. A result or an error ends the job. */
export type RankMessage = { done: number } | { result: unknown } | { error: string };

const PROGRESS_INTERVAL_SECONDS = 0.1;
const parentPid = process.ppid;
let nextProgressSeconds = 0;

/** The monotonic clock, which all processes of a machine share. */
export function nowSeconds(): number {
  const [seconds, nanoseconds] = process.hrtime();
  return seconds + nanoseconds / 1e9;
}

/** A job calls this after each operation. Returns the current time, so that the job need not read the clock again. */
export function reportProgress(done: number): number {
  const time = nowSeconds();
  if (time < nextProgressSeconds) return time;
  nextProgressSeconds = time + PROGRESS_INTERVAL_SECONDS;
  // A synchronous job cannot see its channel close, so it checks here whether the parent is still alive.
  if (process.ppid !== parentPid) process.exit(1);
  send({ done });
  return time;
}

function send(message: RankMessage): void {
  assert(process.send !== undefined, 'a rank must be started with a channel to its parent');
  process.send(message);
}

/** Runs the jobs that the parent requests by name, for as long as this process lives. */
export function serveJobs(jobs: Record<string, (argument: never) => unknown>): void {
  process.on('SIGINT', () => {
    // Ctrl-C reaches the whole process group. The ranks ignore it: the parent kills them, and then cleans up.
  });
  process.on('message', ({ job, argument }: RankRequest) => {
    try {
      const runJob = required(jobs[job], `the job ${job}`);
      // The message is sent as JSON, which would drop an undefined result.
      send({ result: runJob(argument as never) ?? null });
    } catch (error) {
      send({ error: describeError(error) });
    }
  });
  // This notifies the parent that the rank is ready.
  send({ result: null });
}

function describeErrno(errno: number): string | undefined {
  return getSystemErrorMap().get(errno)?.[1];
}

function describeError(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const { errno, code, syscall, path }: NodeJS.ErrnoException = error;
  const text = errno === undefined ? undefined : describeErrno(errno);
  return text && path ? `cannot ${syscall} ${path}: ${text} (${code})` : error.message;
}

/** Adds `path` to the errors of `work`. Node's errors from calls on a file descriptor do not name the file. */
export function withPathInErrors<T>(path: string, work: (path: string) => T): T {
  try {
    return work(path);
  } catch (error) {
    throw error instanceof Error ? Object.assign(error, { path }) : error;
  }
}

export function withFile<T>(path: string, flags: number | string, use: (fd: number) => T): T {
  return withPathInErrors(path, () => {
    const fd = openSync(path, flags, 0o664);
    try {
      return use(fd);
    } finally {
      closeSync(fd);
    }
  });
}

export function writeFully(fd: number, bytes: Buffer, offset: number): void {
  let done = 0;
  while (done < bytes.length) done += writeSync(fd, bytes, done, bytes.length - done, offset + done);
}

export function readFully(fd: number, into: Buffer, offset: number, path: string): void {
  let done = 0;
  while (done < into.length) {
    const count = readSync(fd, into, done, into.length - done, offset + done);
    if (count === 0) throw new Error(`${path} ends too early: there is no byte at offset ${offset + done}`);
    done += count;
  }
}

/** Drops a file from the page cache. It is synced first, because the kernel drops only clean pages. */
export function dropCache(path: string): void {
  withFile(path, 'r', (fd) => {
    fdatasyncSync(fd);
    const result = native.fadvise(fd, 0, 0, FADV_DONTNEED);
    if (result < 0) throw new Error(`cannot drop ${path} from the page cache: ${describeErrno(result)}`);
  });
}
