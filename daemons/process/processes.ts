// Tracks which of a cluster's processes run on this machine. Each process has a name: a server's id, SUPERVISOR, or the
// result of `mountProcessName`. While it runs, it holds a lock on run/NAME.lock in the cluster's directory, and keeps a
// record of itself, like a pid file, in run/NAME.json.

import { createHash } from 'node:crypto';
import { constants, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { checkSyscall } from '../../base/errno.js';
import { native } from '../../base/native.js';
import { sleep } from '../../base/timing.js';
import { at } from '../../policy/assert.js';

/** The names of the supervisor and of mounts start with an underscore, which a server's id cannot. */
export const SUPERVISOR = '_supervisor';
const POLL_MS = 10;
/** How long to wait for the lock of a killed process, whose threads may hold it for a moment longer. */
const LOCK_TIMEOUT_MS = 1500;
/** Indexes into the fields of /proc/PID/stat that follow the command's name. See proc(5). */
const STAT_FIELD = { state: 0, threadCount: 17, startTicks: 19 };

const processRecord = z.object({
  pid: z.int().positive(),
  /** The boot id and the start time, which distinguish the process from a later one with the same pid. */
  started: z.string(),
  metricsUrl: z.string().optional(),
  role: z.literal('dataserver').optional(),
  /** Only the supervisor's record has this. It lists the servers that the supervisor has restarted, by id. */
  restarts: z
    .record(z.string(), z.object({ count: z.number(), lastAtMs: z.number(), lastError: z.string().optional() }))
    .optional(),
});
export type ProcessRecord = z.infer<typeof processRecord>;

export class AlreadyRunningError extends Error {}

export function mountProcessName(point: string): string {
  return `_mount-${createHash('sha256').update(point).digest('hex').slice(0, 12)}`;
}

let bootId: string | undefined;

/** Returns undefined if the process has exited. `state` is the letter that `ps` shows. */
export function inspectProcess(pid: number): { started: string; state: string } | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    const state = at(fields, STAT_FIELD.state);
    // A zombie has exited only once its other threads have exited too.
    if (state === 'Z' && at(fields, STAT_FIELD.threadCount) === '1') return undefined;
    bootId ??= readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim();
    return { started: `${bootId}/${at(fields, STAT_FIELD.startTicks)}`, state };
  } catch {
    // A process that has exited has no entry in /proc.
    return undefined;
  }
}

const isAlive = ({ pid, started }: ProcessRecord): boolean => inspectProcess(pid)?.started === started;

/** Returns the record of the named process, if that process is running. */
export function findRunning(dir: string, name: string): ProcessRecord | undefined {
  try {
    const record = processRecord.parse(JSON.parse(readFileSync(join(dir, 'run', `${name}.json`), 'utf8')));
    return isAlive(record) ? record : undefined;
  } catch {
    // A running process has a complete record, so a missing or malformed one means that it is not running.
    return undefined;
  }
}

/** Lists the names of the running processes. A process that is still starting is also listed as `NAME@PID`. */
export function listRunning(dir: string): string[] {
  let files: string[] = [];
  try {
    files = readdirSync(join(dir, 'run'));
  } catch {
    // There is no run/ directory until the first process has started.
  }
  return files
    .filter((file) => file.endsWith('.json'))
    .map((file) => file.slice(0, -'.json'.length))
    .filter((name) => findRunning(dir, name));
}

/**
 * Writes a temporary record for a process that has just been spawned. The process takes a while to reach
 * `registerProcess`, and `stopProcess` must find it in the meantime, even if its parent is killed. Returns a function
 * that removes the record.
 */
export function recordStarting(dir: string, name: string, pid: number | undefined): () => void {
  const path = join(dir, 'run', `${name}@${pid}.json`);
  try {
    mkdirSync(join(dir, 'run'), { recursive: true });
    writeFileSync(path, JSON.stringify({ pid, started: pid && inspectProcess(pid)?.started }));
    return () => rmSync(path, { force: true });
  } catch {
    // If run/ cannot be written, `registerProcess` fails in the new process too, and that reports the cause.
    return () => {
      // There is no record to remove.
    };
  }
}

/**
 * Registers this process under `name` until it exits, or throws AlreadyRunningError if another process has that name.
 * Returns a function that adds details to the record.
 */
export async function registerProcess(dir: string, name: string): Promise<(details: Partial<ProcessRecord>) => void> {
  const path = join(dir, 'run', name);
  mkdirSync(join(dir, 'run'), { recursive: true });
  const lock = checkSyscall(native.open(`${path}.lock`, constants.O_RDWR | constants.O_CREAT), `open ${path}.lock`);
  const deadlineMs = performance.now() + LOCK_TIMEOUT_MS;
  while (native.tryLock(lock) < 0) {
    if (findRunning(dir, name) || performance.now() > deadlineMs)
      throw new AlreadyRunningError(`${name.replace(/^_/, 'the ')} is running already`);
    await sleep(POLL_MS);
  }
  // The start time is unknown only if /proc cannot be read. The process can serve anyway, but no command finds it.
  const record: ProcessRecord = { pid: process.pid, started: inspectProcess(process.pid)?.started ?? '' };
  const update = (details: Partial<ProcessRecord>): void => {
    Object.assign(record, details);
    writeFileSync(`${path}.new`, JSON.stringify(record));
    renameSync(`${path}.new`, `${path}.json`);
  };
  update({});
  process.on('exit', () => rmSync(`${path}.json`, { force: true }));
  return update;
}

/** Returns false if the process is still running after `timeoutMs`. */
export async function waitForExit(record: ProcessRecord, timeoutMs: number): Promise<boolean> {
  const deadlineMs = performance.now() + timeoutMs;
  while (isAlive(record)) {
    if (performance.now() > deadlineMs) return false;
    await sleep(POLL_MS);
  }
  return true;
}

export function sendSignal(record: ProcessRecord, name: NodeJS.Signals): void {
  try {
    if (isAlive(record)) process.kill(record.pid, name);
  } catch (cause) {
    // The error does not matter if the process has exited in the meantime.
    if (isAlive(record)) throw new Error(`may not stop process ${record.pid}; run this as its user`, { cause });
  }
}

async function terminate(record: ProcessRecord, graceMs: number): Promise<void> {
  sendSignal(record, 'SIGTERM');
  // A paused process handles SIGTERM only once it runs again.
  sendSignal(record, 'SIGCONT');
  if (await waitForExit(record, graceMs)) return;
  sendSignal(record, 'SIGKILL');
  await waitForExit(record, graceMs);
}

/**
 * Stops the named process, and any process that is still starting under that name. Each gets SIGTERM, and then SIGKILL
 * if it has not exited after `graceMs`.
 */
export async function stopProcess(dir: string, name: string, graceMs = 60_000): Promise<void> {
  const names = [...listRunning(dir).filter((other) => other.startsWith(`${name}@`)), name];
  for (const each of names) {
    const record = findRunning(dir, each);
    if (record) await terminate(record, graceMs);
  }
}
