// Starts a `motley` process in the background. The other end of the start-up handshake is `runService` in serve.ts.

import { spawn } from 'node:child_process';
import { closeSync, mkdirSync, readdirSync, renameSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { DiskError } from '../../wire/disk-stamp.js';
import { openPrivately } from './log.js';
import { recordStarting } from './processes.js';

const MOTLEY_BIN = fileURLToPath(new URL('../../../bin/motley.js', import.meta.url));
const START_TIMEOUT_MS = 60_000;
const MAX_STDERR_BYTES = 1 << 20;
/** A data server's threads block while they wait for its disk, so it needs more than Node's default of four. */
const THREAD_POOL_SIZE = '16';

/**
 * The message that a spawned process sends to its parent. `ready` is false if a process of that name is already
 * running.
 */
export type StartReport = { ready: boolean } | { error: string; isDiskError: boolean };

const logDirOf = (dir: string): string => join(dir, 'logs');

export function logPath(dir: string, name: string): string {
  return join(logDirOf(dir), `${name.replace(/^_/, '')}.log`);
}

/** Makes all existing logs private. An older release may have left logs of processes that never start again. */
export function makeLogsPrivate(dir: string): void {
  const logs = logDirOf(dir);
  mkdirSync(logs, { recursive: true });
  for (const entry of readdirSync(logs, { withFileTypes: true })) {
    const path = join(logs, entry.name);
    if (entry.isFile() && statSync(path).uid === process.getuid?.()) closeSync(openPrivately(path));
  }
}

/** Node's own output, such as its report of running out of memory, is not JSON, so it goes to a file beside the log. */
function openStderrFile(path: string): number {
  if ((statSync(path, { throwIfNoEntry: false })?.size ?? 0) > MAX_STDERR_BYTES) renameSync(path, `${path}.1`);
  return openPrivately(path);
}

/**
 * Runs `motley ...args` detached from this terminal. Resolves with true once the process reports that it is ready, or
 * with false if a process of that name was already running. Rejects with the process's own error if it fails to start.
 */
export function spawnDetached(dir: string, name: string, args: readonly string[]): Promise<boolean> {
  const log = logPath(dir, name);
  mkdirSync(dirname(log), { recursive: true });
  const outputPath = log.replace(/\.log$/, '.stderr');
  const output = openStderrFile(outputPath);
  const child = spawn(process.execPath, [MOTLEY_BIN, ...args, '--log', log], {
    detached: true,
    cwd: '/',
    stdio: ['ignore', output, output, 'ipc'],
    env: { UV_THREADPOOL_SIZE: THREAD_POOL_SIZE, ...process.env },
  });
  const removeStartingRecord = recordStarting(dir, name, child.pid);
  closeSync(output);
  const timer = setTimeout(() => child.kill('SIGKILL'), START_TIMEOUT_MS);
  return new Promise<boolean>((resolve, reject) => {
    let reportedError: Error | undefined;
    child.on('error', reject);
    child.on('message', (report: StartReport) => {
      if ('ready' in report) resolve(report.ready);
      else reportedError = report.isDiskError ? new DiskError(report.error) : new Error(report.error);
    });
    // A failure is passed on only once the process has exited.
    child.on('close', (status, signal) => {
      const cause = signal ?? `status ${status}`;
      reject(reportedError ?? new Error(`${name} ended with ${cause} as it started; see ${outputPath}`));
    });
  }).finally(() => {
    clearTimeout(timer);
    removeStartingRecord();
    if (child.connected) child.disconnect();
    child.unref();
  });
}
