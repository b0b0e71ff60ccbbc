/** What runs in each of a benchmark's processes, its ranks. `team.ts` is the other end. */
import { closeSync, fdatasyncSync, openSync, readSync, writeSync } from 'node:fs';
import { getSystemErrorMap } from 'node:util';
import { FADV_DONTNEED, native } from '../../base/native.js';

export interface RankRequest {
  job: string;
  argument: unknown;
}
export type RankMessage = { done: number } | { result: unknown } | { error: string };

const TICK_SECONDS = 0.1;
const parent = process.ppid;
let nextTickSeconds = 0;

/** The monotonic clock, which all processes of a machine share. */
export function now(): number {
  const [seconds, nanoseconds] = process.hrtime();
  return seconds + nanoseconds / 1e9;
}

/** Call after each operation of a job, which never yields to the event loop. Returns the time. */
export function tick(done: number): number {
  const time = now();
  if (time < nextTickSeconds) return time;
  nextTickSeconds = time + TICK_SECONDS;
  // A job that never yields cannot see its channel close, so it looks whether the parent is still there.
  if (process.ppid !== parent) process.exit(1);
  send({ done });
  return time;
}

function send(message: RankMessage): void {
  process.send?.(message);
}

export function serveJobs(jobs: Record<string, (argument: never) => unknown>): void {
  // Ctrl-C reaches the whole group. The parent ends us, and then cleans up.
  process.on('SIGINT', () => undefined);
  process.on('message', ({ job, argument }: RankRequest) => {
    try {
      send({ result: jobs[job]?.(argument as never) ?? null });
    } catch (error) {
      send({ error: explain(error) });
    }
  });
  send({ result: null });
}

function explain(error: unknown): string {
  if (!(error instanceof Error)) return String(error);
  const { errno, code, syscall, path }: NodeJS.ErrnoException = error;
  const text = getSystemErrorMap().get(errno ?? 0)?.[1];
  return text && path ? `cannot ${syscall} ${path}: ${text} (${code})` : error.message;
}

/** Names `path` in the errors of `work`, which Node does not for calls on a descriptor. */
export function onPath<T>(path: string, work: (path: string) => T): T {
  try {
    return work(path);
  } catch (error) {
    throw error instanceof Error ? Object.assign(error, { path }) : error;
  }
}

export function withFile<T>(path: string, flags: number | string, use: (fd: number) => T): T {
  return onPath(path, () => {
    const fd = openSync(path, flags, 0o664);
    try {
      return use(fd);
    } finally {
      closeSync(fd);
    }
  });
}

export function writeFully(fd: number, bytes: Buffer, offset: number): void {
  for (let done = 0; done < bytes.length;) done += writeSync(fd, bytes, done, bytes.length - done, offset + done);
}

export function readFully(fd: number, into: Buffer, offset: number, path: string): void {
  for (let done = 0; done < into.length;) {
    const count = readSync(fd, into, done, into.length - done, offset + done);
    if (count === 0) throw new Error(`${path} ends too early: there is no byte at offset ${offset + done}`);
    done += count;
  }
}

/** Takes a file out of the page cache. Only clean pages can go, hence the sync. */
export function dropCache(path: string): void {
  withFile(path, 'r', (fd) => {
    fdatasyncSync(fd);
    const result = native.fadvise(fd, 0, 0, FADV_DONTNEED);
    if (result < 0) throw new Error(`cannot drop ${path} from the page cache: ${getSystemErrorMap().get(result)?.[1]}`);
  });
}
