import { setTimeout as sleep } from 'node:timers/promises';

export { sleep };

/** The time that moving the bytes took counts towards their price, up to this much. */
const PACER_CREDIT_MS = 100;

/** Runs a task again and again, never twice at once. */
export class PeriodicTask {
  private timer: NodeJS.Timeout | undefined;
  private running: Promise<void> | undefined;
  private dueMs = Infinity;
  private stopped = false;

  /** `task` may return the time until its next run; `Infinity` waits for `soon`. */
  constructor(
    private readonly periodMs: number,
    private readonly task: () => Promise<number | void> | number | void,
    private readonly onError: (error: unknown) => void,
  ) {}

  /** Has the task start within `delayMs`, or as soon after that as its present run ends. */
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
    this.timer = setTimeout(
      () => void (this.running = this.run()),
      Math.max(0, this.dueMs - performance.now()),
    ).unref();
  }

  private async run(): Promise<void> {
    this.dueMs = Infinity;
    let delayMs = this.periodMs;
    try {
      delayMs = (await Promise.resolve().then(this.task)) ?? delayMs;
    } catch (error) {
      if (!this.stopped) this.onError(error);
    }
    this.running = undefined;
    this.dueMs = Math.min(this.dueMs, performance.now() + delayMs);
    this.arm();
  }
}

/** Runs a task for its callers, never twice at once. A run under way may have missed them, so they share the next. */
export class SharedTask {
  /** Never fails. */
  last: Promise<unknown> = Promise.resolve();
  private next: Promise<void> | undefined;

  constructor(private readonly task: () => Promise<void>) {}

  run(): Promise<void> {
    if (this.next) return this.next;
    const next = this.last.then(() => {
      this.next = undefined;
      return this.task();
    });
    this.last = next.catch(() => undefined);
    return (this.next = next);
  }
}

/** Lets tasks wait until something has happened. */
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

/** The promise's value, or undefined if it fails or takes longer than `timeoutMs`. */
export function tryWithin<T>(timeoutMs: number, promise: Promise<T>): Promise<T | undefined> {
  return new Promise((resolve) => {
    const timer = setTimeout(() => resolve(undefined), timeoutMs);
    void promise.then(resolve, () => resolve(undefined)).finally(() => clearTimeout(timer));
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

/** Runs `work` on every item, on up to `atOnce` at a time. After a failure it starts no more, and fails with the first. */
export async function forEachConcurrently<T>(
  items: Iterable<T> | AsyncIterable<T>,
  atOnce: number,
  work: (item: T) => Promise<void>,
): Promise<void> {
  const shared = (async function* () {
    yield* items;
  })();
  const worker = async (): Promise<void> => {
    for await (const item of shared) await work(item);
  };
  await settleAll(Array.from({ length: atOnce }, worker));
}

/** Holds those who share it to a rate together. */
export class RateLimiter {
  private freeAtMs = 0;

  /** A rate of 0 is no limit. */
  constructor(private readonly bytesPerSecond: () => number) {}

  /** Resolves when the bytes that have just been moved are paid for. */
  async throttle(bytes: number, signal?: AbortSignal): Promise<void> {
    const rate = this.bytesPerSecond();
    if (rate === 0 || bytes === 0) return;
    this.freeAtMs = Math.max(this.freeAtMs, performance.now() - PACER_CREDIT_MS) + (1000 * bytes) / rate;
    const waitMs = this.freeAtMs - performance.now();
    if (waitMs > 0) await sleep(waitMs, undefined, { signal });
  }
}
