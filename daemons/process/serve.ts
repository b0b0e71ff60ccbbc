// What every long-running process needs, whether it is a metadata server, a data server, a mount or the supervisor.
//
// A service is a function that starts something and returns a function that stops it. `runService`, in this file, runs
// a service until a signal arrives. spawn.ts starts such a process in the background, and waits until it is ready.
// processes.ts records which processes are running, and stops them. log.ts and metrics.ts provide the log file and the
// Prometheus endpoint.

import { messageOf } from '../../base/errno.js';
import type { Log } from '../../base/log.js';
import { DiskError } from '../../wire/disk-stamp.js';
import { openLog } from './log.js';
import { AlreadyRunningError } from './processes.js';
import { keepAliveUntil, waitForTermination } from './signals.js';
import type { StartReport } from './spawn.js';
import { tuneProcess } from './tuning.js';

export type StopService = () => Promise<void>;

/** Starts a service. The service calls `end` to be stopped without a signal, and passes an error if it has failed. */
type StartService = (log: Log, end: (error?: unknown) => void) => Promise<StopService>;

/** Sends the report to the parent that waits in `spawnDetached`. A service in the foreground has no such parent. */
function reportStart(report: StartReport): Promise<unknown> {
  return new Promise((resolve) => {
    if (process.connected && process.send) process.send(report, resolve);
    else resolve(undefined);
  });
}

async function runUntilStopped(start: StartService, log: Log): Promise<void> {
  let end: (error?: unknown) => void;
  const endedByService = new Promise((resolve) => {
    end = resolve;
  });
  const stopRequested = Promise.race([waitForTermination(), endedByService]);
  const stop = await start(log, (error) => end(error)).catch(async (error: unknown) => {
    await reportStart(
      error instanceof AlreadyRunningError
        ? { ready: false }
        : { error: messageOf(error), isDiskError: error instanceof DiskError },
    );
    throw error;
  });
  await reportStart({ ready: true });
  const error = await stopRequested;
  await stop();
  if (error) throw new Error(messageOf(error));
}

/**
 * Starts a service, reports the outcome to the parent process, and runs the service until a signal or `end` stops it.
 */
export async function runService(name: string, logFile: string | undefined, start: StartService): Promise<void> {
  // The parent may have been killed before it could record this process. `motley down` would then have missed this
  // process, so it must not start.
  if (process.send && !process.connected) throw new Error('the process that was starting this one has ended');
  tuneProcess();
  const log = openLog(name, logFile);
  // Without a file, the log goes to standard error, where the failure is printed anyway.
  const logFailure = (error: unknown): void => {
    if (logFile !== undefined && !(error instanceof AlreadyRunningError))
      log.error({ reason: messageOf(error) }, 'failed');
  };
  process.on('uncaughtExceptionMonitor', logFailure);
  await keepAliveUntil(runUntilStopped(start, log)).catch((error: unknown) => {
    logFailure(error);
    throw error;
  });
}
