import { BusyClock } from '../../base/busy-clock.js';
import { expectAnotherRequest, workedMs } from '../../base/busy-poll.js';
import { LoadMeter, type Reading } from '../../policy/eqp/load.js';
import type { MemberStats } from '../../wire/model/reports.js';

/** Above this, ρ/(1−ρ) says more about the measurement than about the queue. */
const MAX_UTILISATION = 0.99;

/**
 * Measures this server's load, and emulates a slower server if asked to. An event loop's queue is in its socket
 * buffers, where no timer sees it, so the wait is derived from the loop's utilisation. The store's time is left
 * out, since it is the same for all servers.
 */
export class Meter {
  private readonly load = new LoadMeter();
  private readonly clock: BusyClock | undefined;
  private readonly totals: MemberStats = { calls: 0, busySeconds: 0, latencySeconds: 0, queued: 0 };
  private lastReading = { atMs: performance.now(), workedMs: workedMs() };

  constructor(private readonly emulatedCallsPerSecond: number | undefined) {
    this.clock = emulatedCallsPerSecond ? new BusyClock() : undefined;
  }

  /** Runs a call and records its load. An emulated server first makes the call wait for its turn. */
  async admit(call: () => unknown, pollsAfter = false): Promise<unknown> {
    const arrivedMs = performance.now();
    const serviceSeconds = 1 / (this.emulatedCallsPerSecond ?? Infinity);
    this.load.recordArrival(arrivedMs / 1000);
    this.totals.queued++;
    try {
      if (this.clock) await this.clock.occupy(serviceSeconds);
      // A real server's wait cannot be timed here, and `takeReading` estimates it.
      const waitSeconds = this.clock ? Math.max(0, (performance.now() - arrivedMs) / 1000 - serviceSeconds) : 0;
      this.load.recordService(waitSeconds, serviceSeconds);
      return await call();
    } finally {
      if (pollsAfter && !this.clock) expectAnotherRequest();
      this.totals.queued--;
      this.totals.calls++;
      this.totals.latencySeconds += (performance.now() - arrivedMs) / 1000;
    }
  }

  /** Returns the load since the previous reading. */
  takeReading(): Reading {
    const reading = this.load.take();
    const before = this.lastReading;
    this.lastReading = { atMs: performance.now(), workedMs: workedMs() };
    const activeMs = Math.max(0, this.lastReading.workedMs - before.workedMs);
    if (this.clock || reading.requests === 0) return reading;
    const serviceSeconds = activeMs / 1000;
    const busy = Math.min(MAX_UTILISATION, activeMs / (this.lastReading.atMs - before.atMs));
    // The service times of single calls cannot be measured, so they are assumed to be exponentially distributed.
    const serviceSquares = (2 * serviceSeconds ** 2) / reading.requests;
    return { ...reading, serviceSeconds, serviceSquares, waitSeconds: (serviceSeconds * busy) / (1 - busy) };
  }

  stats(): MemberStats {
    const { emulatedCallsPerSecond: rate, totals } = this;
    return { ...totals, busySeconds: rate ? totals.calls / rate : workedMs() / 1000 };
  }

  close(): void {
    this.clock?.close();
  }
}
