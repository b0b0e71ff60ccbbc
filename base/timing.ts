import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

/** A rate limiter deducts the time that a transfer itself took from the wait that follows it, up to this much. */
const TRANSFER_CREDIT_MS = 100;

/** A wall clock that gains more than this on the monotonic clock between two readings shows a suspension. */
const SUSPENSION_MS = 50;

let wallOffsetMs = Date.now() - performance.now();
let suspendedMs = 0;

/**
 * A monotonic clock that also runs while the machine is suspended, which `performance.now()` does not. It jumps ahead
 * when the wall clock does, so it is never slow, and suits deadlines that another machine relies on.
 */
export function steadyNowMs(): number {
  const nowMs = performance.now();
  const offsetMs = Date.now() - nowMs;
  if (offsetMs - wallOffsetMs > SUSPENSION_MS) suspendedMs += offsetMs - wallOffsetMs;
  wallOffsetMs = offsetMs;
  return nowMs + suspendedMs;
}

export type Awaitable<T> = T | Promise<T>;

/** Calls `next` at once, unless `value` is a promise. */
export function andThen<T, U>(value: Awaitable<T>, next: (value: T) => Awaitable<U>): Awaitable<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}

/** Combines two waits that never reject. Undefined means that there is nothing to wait for. */
export function both(a: Promise<void> | undefined, b: Promise<void> | undefined): Promise<void> | undefined {
  return a && b ? a.then(() => b) : (a ?? b);
}

/** Gets the outcome of some work, in place of a promise, on paths where a promise for each step would cost too much. */
export interface Receiver<T> {
  resolve(result: T): void;
  reject(error: unknown): void;
}

/** Like `settleAll` for receivers. After `count` outcomes, it gives `receiver` the first error, or success. */
export class Join implements Receiver<void> {
  private failure: { error: unknown } | undefined = undefined;

  /** `count` must be positive. */
  constructor(
    private count: number,
    private readonly receiver: Receiver<void>,
  ) {}

  resolve(): void {
    if (--this.count > 0) return;
    if (this.failure) this.receiver.reject(this.failure.error);
    else this.receiver.resolve();
  }

  reject(error: unknown): void {
    this.failure ??= { error };
    this.resolve();
  }
}

/** Turns a function that reports to a receiver into a promise. */
export function received<T>(start: (receiver: Receiver<T>) => void): Promise<T> {
  return new Promise((resolve, reject) => start({ resolve, reject }));
}

/** Runs a task periodically, starting with the first `runSoon`. Runs never overlap. */
export class PeriodicTask {
  private timer: NodeJS.Timeout | undefined;
  private running: Promise<void> | undefined;
  private dueMs = Infinity;
  private stopped = false;

  /** `task` may return the delay until its next run, in place of `periodMs`. With `Infinity` it waits for `runSoon`. */
  constructor(
    private readonly periodMs: number,
    private readonly task: () => Promise<number | void> | number | void,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** Starts the task within `delayMs`. If it is still running by then, it starts again when that run ends. */
  runSoon(delayMs = 0): this {
    const dueMs = performance.now() + delayMs;
    if (dueMs < this.dueMs) {
      this.dueMs = dueMs;
      this.arm();
    }
    return this;
  }

  async stop(): Promise<void> {
    this.stopped = true;
    clearTimeout(this.timer);
    await this.running;
  }

  private arm(): void {
    if (this.running || this.stopped || this.dueMs === Infinity) return;
    clearTimeout(this.timer);
    const delayMs = Math.max(0, this.dueMs - performance.now());
    this.timer = setTimeout(() => {
      this.running = this.run();
    }, delayMs).unref();
  }

  private async run(): Promise<void> {
    this.dueMs = Infinity;
    let delayMs = this.periodMs;
    try {
      // The task starts in a microtask, so that `running` is set by the time it calls `runSoon` or `stop`.
      delayMs = (await Promise.resolve().then(this.task)) ?? delayMs;
    } catch (error) {
      // Once stopped, a task may fail only because its owner is closing what it uses.
      if (!this.stopped) this.onError(error);
    }
    this.running = undefined;
    this.dueMs = Math.min(this.dueMs, performance.now() + delayMs);
    this.arm();
  }
}

/**
 * Runs a task on demand, and never twice at once. A run that has already started may have missed a caller's changes,
 * so all who call during a run share the next one.
 */
export class SharedTask {
  /** Resolves when the last requested run has ended, even if that run failed. */
  last: Promise<unknown> = Promise.resolve();
  private next: Promise<void> | undefined;

  constructor(private readonly task: () => Promise<void>) {}

  run(): Promise<void> {
    if (this.next) return this.next;
    const next = this.last.then(() => {
      this.next = undefined;
      return this.task();
    });
    this.last = next.catch(() => {
      // The callers of `run` get the error. `last` only orders the runs.
    });
    this.next = next;
    return next;
  }
}

/** A condition variable: `notify` wakes every task that is waiting. */
export class Signal {
  private waiters = new Set<() => void>();

  get waiting(): number {
    return this.waiters.size;
  }

  /** Resolves at the next `notify`, or after `timeoutMs`. */
  wait(timeoutMs?: number): Promise<void> {
    return new Promise((resolve) => {
      const wake = (): void => {
        clearTimeout(timer);
        this.waiters.delete(wake);
        resolve();
      };
      const timer = timeoutMs === undefined ? undefined : setTimeout(wake, timeoutMs);
      this.waiters.add(wake);
    });
  }

  notify(): void {
    if (this.waiters.size > 0) for (const wake of [...this.waiters]) wake();
  }
}

/** Returns the promise's value, or undefined if it fails or takes longer than `timeoutMs`. */
export function tryWithin<T>(timeoutMs: number, promise: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(undefined), timeoutMs);
    void promise
      .then(resolve, () => {
        // Callers treat a failure like a timeout. A caller that needs the error catches it first.
        resolve(undefined);
      })
      .finally(() => clearTimeout(timer));
  });
}

/** Like `Promise.all`, but fails only when all have settled, so that none of them still uses a buffer. */
export async function settleAll<T>(promises: readonly Promise<T>[]): Promise<T[]> {
  if (promises.length === 1 && promises[0]) return [await promises[0]];
  return (await Promise.allSettled(promises)).map((outcome) => {
    if (outcome.status === 'rejected') throw outcome.reason;
    return outcome.value;
  });
}

/**
 * Runs `work` on every item, `concurrency` at a time. After a failure it starts no more items, and throws that error.
 */
export async function forEachConcurrently<T>(
  items: Iterable<T> | AsyncIterable<T>,
  concurrency: number,
  work: (item: T) => Promise<void>,
): Promise<void> {
  const shared = (async function* () {
    yield* items;
  })();
  const worker = async (): Promise<void> => {
    for await (const item of shared) await work(item);
  };
  await settleAll(Array.from({ length: concurrency }, worker));
}

/** Limits the combined rate of all its callers. */
export class RateLimiter {
  private freeAtMs = 0;

  /** A rate of 0 means no limit. */
  constructor(private readonly bytesPerSecond: () => number) {}

  /** Call this after transferring `bytes`. It waits for as long as is needed to keep to the rate. */
  async throttle(bytes: number, signal?: AbortSignal): Promise<void> {
    const rate = this.bytesPerSecond();
    if (rate === 0 || bytes === 0) return;
    this.freeAtMs = Math.max(this.freeAtMs, performance.now() - TRANSFER_CREDIT_MS) + (1000 * bytes) / rate;
    const waitMs = this.freeAtMs - performance.now();
    if (waitMs > 0) await sleep(waitMs, undefined, { signal });
  }
}
