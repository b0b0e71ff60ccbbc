import { messageOf } from '../../base/errno.js';
import type { Log } from '../../base/log.js';
import { DiskError } from '../../wire/disk-stamp.js';
import { openLog } from './log.js';
import { AlreadyRunningError } from './processes.js';
import { keepAliveUntil, waitForTermination } from './signals.js';
import type { StartReport } from './spawn.js';
import { tuneProcess } from './tuning.js';

/** The other end of `spawnDetached`, and what a service in the foreground shares with it. */

/** Stops a service. */
export type StopService = () => Promise<void>;

function reportStart(report: StartReport): Promise<unknown> {
  return new Promise((resolve) =>
    process.connected && process.send ? process.send(report, resolve) : resolve(undefined),
  );
}

type StartService = (log: Log, end: (error?: unknown) => void) => Promise<StopService>;

async function run(start: StartService, log: Log): Promise<void> {
  let end: (error?: unknown) => void = () => {};
  const ending = Promise.race([waitForTermination(), new Promise((resolve) => (end = resolve))]);
  const stop = await start(log, end).catch(async (error: unknown) => {
    await reportStart(
      error instanceof AlreadyRunningError
        ? { ready: false }
        : { error: messageOf(error), ofDisk: error instanceof DiskError },
    );
    throw error;
  });
  await reportStart({ ready: true });
  const error = await ending;
  await stop();
  if (error) throw new Error(messageOf(error));
}

/** Starts a service, tells whoever has spawned this process how that went, and runs it until a signal or `end`. */
export async function runService(name: string, logFile: string | undefined, start: StartService): Promise<void> {
  // It may have been killed before it could record this process, and then `down` would not have found us.
  if (process.send && !process.connected) throw new Error('the process that was starting this one has ended');
  tuneProcess();
  const log = openLog(name, logFile);
  // Without a file the log is standard error, where the failure is printed anyway.
  const logFailure = (error: unknown): void => {
    if (logFile !== undefined && !(error instanceof AlreadyRunningError))
      log.error({ reason: messageOf(error) }, 'failed');
  };
  process.on('uncaughtExceptionMonitor', logFailure);
  await keepAliveUntil(run(start, log)).catch((error: unknown) => {
    logFailure(error);
    throw error;
  });
}
