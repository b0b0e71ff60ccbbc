import { mkdtempSync, rmSync } from 'node:fs';
import { constants } from 'node:os';
import { join } from 'node:path';
import { messageOf } from '../../../../base/errno.js';

export const TERMINATING_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'] as const;

/** By the shell's convention, a process that a signal has ended exits with 128 plus the signal's number. */
export function exitStatusFor(signal: NodeJS.Signals): number {
  return 128 + constants.signals[signal];
}

/** Exits, unless `withCluster` is listening too. That exits once it has stopped its servers. */
function exitOnSignal(signal: NodeJS.Signals): void {
  if (process.listeners(signal).every((listener) => listener === exitOnSignal)) process.exit(exitStatusFor(signal));
}

/** Runs `cleanUp` after `work`, and also if this process exits first. Nested clean-ups run from the inside out. */
export async function withCleanUp<T>(cleanUp: () => void, work: () => Promise<T>): Promise<T> {
  const onExit = (): void => {
    try {
      cleanUp();
    } catch (error) {
      // An exception would keep the outer clean-ups from running.
      console.error(`A clean-up has failed: ${messageOf(error)}`);
    }
  };
  process.prependOnceListener('exit', onExit);
  for (const signal of TERMINATING_SIGNALS) process.prependListener(signal, exitOnSignal);
  // After a failure the clean-up waits for the exit, by when the cluster has been destroyed.
  const result = await work();
  for (const signal of TERMINATING_SIGNALS) process.off(signal, exitOnSignal);
  process.off('exit', onExit);
  cleanUp();
  return result;
}

/** Runs `work` in a new directory under `parent`, and deletes that directory afterwards. */
export function withDirectory<T>(parent: string, work: (dir: string) => Promise<T>): Promise<T> {
  const dir = mkdtempSync(join(parent, 'motley-bench-'));
  const remove = (): void => rmSync(dir, { recursive: true, force: true });
  return withCleanUp(remove, () => work(dir));
}
