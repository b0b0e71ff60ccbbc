import { spawn } from 'node:child_process';
import { closeSync, mkdirSync, openSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { messageOf } from '../../wire/errno.js';
import { MOTLEY } from '../cluster/location.js';
import { AlreadyRunning } from './processes.js';
import { tuneProcess } from './tuning.js';

const START_MS = 60_000;
/** A data server's threads wait for its disk. */
const THREADS = '16';

export function logPath(dir: string, name: string): string {
  return join(dir, 'logs', `${name.replace(/^_/, '')}.log`);
}

/**
 * Runs `motley ...args` apart from this terminal, and resolves once it has said that it is ready: with true, or with
 * false if another of its name was running.
 */
export function spawnDetached(dir: string, name: string, args: readonly string[]): Promise<boolean> {
  const log = logPath(dir, name);
  mkdirSync(dirname(log), { recursive: true });
  const output = openSync(log, 'a');
  const child = spawn(process.execPath, [MOTLEY, ...args, '--log', log], {
    detached: true,
    cwd: '/',
    stdio: ['ignore', output, output, 'ipc'],
    env: { UV_THREADPOOL_SIZE: THREADS, ...process.env },
  });
  closeSync(output);
  const timer = setTimeout(() => child.kill('SIGKILL'), START_MS);
  return new Promise<boolean>((resolve, reject) => {
    let complaint: string | undefined;
    child.on('error', reject);
    child.on('message', (message: { ready?: boolean; error?: string }) =>
      message.ready === undefined ? (complaint = message.error) : resolve(message.ready),
    );
    child.on('close', (status, signal) =>
      reject(new Error(complaint ?? `${name} ended with ${signal ?? `status ${status}`} as it started; see ${log}`)),
    );
  }).finally(() => {
    clearTimeout(timer);
    if (child.connected) child.disconnect();
    child.unref();
  });
}

/** Resolves at the first signal that asks this process to end. */
export function terminated(): Promise<void> {
  return new Promise((resolve) => {
    for (const name of ['SIGTERM', 'SIGINT', 'SIGHUP']) process.on(name, () => resolve());
  });
}

/**
 * The other end of `spawnDetached`: starts a service, tells whoever has spawned this process how that went, and runs it
 * until a signal comes or it calls `end`. `start` returns the function that stops it.
 */
export async function serve(start: (end: (error?: unknown) => void) => Promise<() => Promise<void>>): Promise<void> {
  const tell = (message: object): Promise<unknown> =>
    new Promise((resolve) => (process.connected && process.send ? process.send(message, resolve) : resolve(undefined)));
  tuneProcess();
  const alive = setInterval(() => {}, 2 ** 30);
  let end: (error?: unknown) => void = () => {};
  const ending = Promise.race([terminated(), new Promise((resolve) => (end = resolve))]);
  const stop = await start(end).catch(async (error: unknown) => {
    await tell(error instanceof AlreadyRunning ? { ready: false } : { error: messageOf(error) });
    throw error;
  });
  await tell({ ready: true });
  const error = await ending;
  await stop();
  clearInterval(alive);
  if (error) throw new Error(messageOf(error));
}
