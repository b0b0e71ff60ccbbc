import { createHash } from 'node:crypto';
import { constants, mkdirSync, readdirSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { z } from 'zod';
import { checkSyscall } from '../../base/errno.js';
import { native } from '../../base/native.js';
import { sleep } from '../../base/timing.js';

/** Which of a cluster's processes run on this machine. Each keeps a record in `run/`. */

/** No server's id starts with an underscore. */
export const SUPERVISOR = '_supervisor';
const POLL_MS = 10;
/** The threads of a killed process may hold its lock for a moment longer. */
const LOCK_TIMEOUT_MS = 1500;

const processRecord = z.object({
  pid: z.int().positive(),
  /** Tells it from a later process with the same pid. */
  started: z.string(),
  metricsUrl: z.string().optional(),
  role: z.literal('dataserver').optional(),
  /** The supervisor's: what it has had to restart. */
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

/** Undefined if the process has ended. `state` is the letter that `ps` shows. */
export function inspectProcess(pid: number): { started: string; state: string } | undefined {
  try {
    const stat = readFileSync(`/proc/${pid}/stat`, 'latin1');
    const fields = stat.slice(stat.lastIndexOf(')') + 2).split(' ');
    const [state = '', threads, startTicks] = [fields[0], fields[17], fields[19]];
    bootId ??= readFileSync('/proc/sys/kernel/random/boot_id', 'latin1').trim();
    return state === 'Z' && threads === '1' ? undefined : { started: `${bootId}/${startTicks}`, state };
  } catch {
    return undefined;
  }
}

const isAlive = ({ pid, started }: ProcessRecord): boolean => inspectProcess(pid)?.started === started;

/** The record of the process, if it is running. */
export function findRunning(dir: string, name: string): ProcessRecord | undefined {
  try {
    const record = processRecord.parse(JSON.parse(readFileSync(join(dir, 'run', `${name}.json`), 'utf8')));
    return isAlive(record) ? record : undefined;
  } catch {
    return undefined;
  }
}

/** A process that is being started is also listed as `NAME@PID`. */
export function listRunning(dir: string): string[] {
  let files: string[] = [];
  try {
    files = readdirSync(join(dir, 'run'));
  } catch {
    // Nothing has ever run here.
  }
  return files.flatMap((file) => /^(.*)\.json$/.exec(file)?.[1] ?? []).filter((name) => findRunning(dir, name));
}

/**
 * A new process takes a while to get to its `claim`, and must be found by `stop` meanwhile, also if its starter is
 * killed. Returns the function that drops the record.
 */
export function recordStarting(dir: string, name: string, pid: number | undefined): () => void {
  const path = join(dir, 'run', `${name}@${pid}.json`);
  try {
    mkdirSync(join(dir, 'run'), { recursive: true });
    writeFileSync(path, JSON.stringify({ pid, started: pid && inspectProcess(pid)?.started }));
    return () => rmSync(path, { force: true });
  } catch {
    // Then its claim fails too, and it says why.
    return () => {};
  }
}

/** Makes this process the only one of its name, until it ends. Returns a function that adds to its record. */
export async function registerProcess(dir: string, name: string): Promise<(details: Partial<ProcessRecord>) => void> {
  const path = join(dir, 'run', name);
  mkdirSync(join(dir, 'run'), { recursive: true });
  const lock = checkSyscall(native.open(`${path}.lock`, constants.O_RDWR | constants.O_CREAT), `open ${path}.lock`);
  for (const giveUpMs = performance.now() + LOCK_TIMEOUT_MS; native.tryLock(lock) < 0; await sleep(POLL_MS)) {
    if (findRunning(dir, name) || performance.now() > giveUpMs)
      throw new AlreadyRunningError(`${name.replace(/^_/, 'the ')} is running already`);
  }
  const record: ProcessRecord = { pid: process.pid, started: inspectProcess(process.pid)?.started ?? '' };
  const update = (details: Partial<ProcessRecord>): void => {
    writeFileSync(`${path}.new`, JSON.stringify(Object.assign(record, details)));
    renameSync(`${path}.new`, `${path}.json`);
  };
  update({});
  process.on('exit', () => rmSync(`${path}.json`, { force: true }));
  return update;
}

export async function waitForExit(record: ProcessRecord, timeoutMs: number): Promise<boolean> {
  for (const giveUpMs = performance.now() + timeoutMs; isAlive(record); await sleep(POLL_MS)) {
    if (performance.now() > giveUpMs) return false;
  }
  return true;
}

export function sendSignal(record: ProcessRecord, name: NodeJS.Signals): void {
  try {
    if (isAlive(record)) process.kill(record.pid, name);
  } catch (cause) {
    if (isAlive(record)) throw new Error(`may not stop process ${record.pid}; run this as its user`, { cause });
  }
}

async function terminate(record: ProcessRecord, graceMs: number): Promise<void> {
  sendSignal(record, 'SIGTERM');
  sendSignal(record, 'SIGCONT');
  if (await waitForExit(record, graceMs)) return;
  sendSignal(record, 'SIGKILL');
  await waitForExit(record, graceMs);
}

/** Asks the process, and any that is being started in its name, to end. Kills those that have not after `graceMs`. */
export async function stopProcess(dir: string, name: string, graceMs = 60_000): Promise<void> {
  const names = [...listRunning(dir).filter((other) => other.startsWith(`${name}@`)), name];
  for (const each of names) {
    const record = findRunning(dir, each);
    if (record) await terminate(record, graceMs);
  }
}
