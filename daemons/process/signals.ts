const TERMINATION_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'];
/** About twelve days, which is near the longest interval that Node accepts. */
const KEEP_ALIVE_INTERVAL_MS = 2 ** 30;

/** Resolves at the first signal that asks this process to end. */
export function waitForTermination(): Promise<void> {
  return new Promise((resolve) => {
    for (const name of TERMINATION_SIGNALS) process.on(name, () => resolve());
  });
}

/** Keeps the process alive until the promise settles. Signal handlers and the timers of background tasks do not. */
export function keepAliveUntil<T>(promise: Promise<T>): Promise<T> {
  const timer = setInterval(() => {
    // The timer exists only to keep the event loop running.
  }, KEEP_ALIVE_INTERVAL_MS);
  return promise.finally(() => clearInterval(timer));
}

/**
 * Runs `work` with an AbortSignal that is aborted by Ctrl-C, a hang-up or SIGTERM. If the same signal arrives a second
 * time, it ends the process at once.
 */
export async function withInterruptSignal<T>(work: (signal: AbortSignal) => Promise<T>): Promise<T> {
  const controller = new AbortController();
  const abort = (): void => controller.abort();
  for (const name of TERMINATION_SIGNALS) process.once(name, abort);
  try {
    return await work(controller.signal);
  } finally {
    for (const name of TERMINATION_SIGNALS) process.off(name, abort);
  }
}
