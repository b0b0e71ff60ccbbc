const TERMINATION_SIGNALS = ['SIGINT', 'SIGTERM', 'SIGHUP'];

/** Resolves at the first signal that asks this process to end. */
export function waitForTermination(): Promise<void> {
  return new Promise((resolve) => {
    for (const name of TERMINATION_SIGNALS) process.on(name, () => resolve());
  });
}

/** Neither signal handlers nor the timers of background work keep a process alive. */
export function keepAliveUntil<T>(promise: Promise<T>): Promise<T> {
  const timer = setInterval(() => {}, 2 ** 30);
  return promise.finally(() => clearInterval(timer));
}

/** Runs `work` with a signal that Ctrl-C, a hang-up or SIGTERM aborts. The same one again ends the process at once. */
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
