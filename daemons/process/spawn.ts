import { spawn } from 'node:child_process';
import { closeSync, mkdirSync, readdirSync, renameSync, statSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { fileURLToPath } from 'node:url';
import { DiskError } from '../../wire/disk-stamp.js';
import { openPrivately } from './log.js';
import { recordStarting } from './processes.js';

const MOTLEY_BIN = fileURLToPath(new URL('../../../bin/motley.js', import.meta.url));
const START_MS = 60_000;
const MAX_OUTPUT_BYTES = 1 << 20;
/** A data server's threads wait for its disk. */
const THREADS = '16';

/** What a spawned process says of its start. It is not `ready` if another of its name is running. */
export type StartReport = { ready: boolean } | { error: string; ofDisk: boolean };

export function logPath(dir: string, name: string): string {
  return join(dir, 'logs', `${name.replace(/^_/, '')}.log`);
}

/** For the logs that an earlier version has left, also of processes that never start again. */
export function makeLogsPrivate(dir: string): void {
  const logs = dirname(logPath(dir, 'any'));
  mkdirSync(logs, { recursive: true });
  for (const entry of readdirSync(logs, { withFileTypes: true })) {
    const path = join(logs, entry.name);
    if (entry.isFile() && statSync(path).uid === process.getuid?.()) closeSync(openPrivately(path));
  }
}

/** What Node itself prints, as when it runs out of memory, is not JSON, so it has a file beside the log. */
function openOutput(path: string): number {
  if ((statSync(path, { throwIfNoEntry: false })?.size ?? 0) > MAX_OUTPUT_BYTES) renameSync(path, `${path}.1`);
  return openPrivately(path);
}

/**
 * Runs `motley ...args` apart from this terminal, and resolves once it has said that it is ready: with true, or with
 * false if another of its name was running.
 */
export function spawnDetached(dir: string, name: string, args: readonly string[]): Promise<boolean> {
  const log = logPath(dir, name);
  mkdirSync(dirname(log), { recursive: true });
  const outputPath = log.replace(/\.log$/, '.stderr');
  const output = openOutput(outputPath);
  const child = spawn(process.execPath, [MOTLEY_BIN, ...args, '--log', log], {
    detached: true,
    cwd: '/',
    stdio: ['ignore', output, output, 'ipc'],
    env: { UV_THREADPOOL_SIZE: THREADS, ...process.env },
  });
  const dropRecord = recordStarting(dir, name, child.pid);
  closeSync(output);
  const timer = setTimeout(() => child.kill('SIGKILL'), START_MS);
  return new Promise<boolean>((resolve, reject) => {
    let complaint: Error | undefined;
    child.on('error', reject);
    child.on('message', (report: StartReport) =>
      'ready' in report ? resolve(report.ready) : (complaint = new (report.ofDisk ? DiskError : Error)(report.error)),
    );
    child.on('close', (status, signal) =>
      reject(
        complaint ?? new Error(`${name} ended with ${signal ?? `status ${status}`} as it started; see ${outputPath}`),
      ),
    );
  }).finally(() => {
    clearTimeout(timer);
    dropRecord();
    if (child.connected) child.disconnect();
    child.unref();
  });
}
