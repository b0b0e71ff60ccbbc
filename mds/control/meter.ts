import { BusyClock } from '../../base/busy-clock.js';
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
  private loop = performance.eventLoopUtilization();

  constructor(private readonly emulatedCallsPerSecond: number | undefined) {
    this.clock = emulatedCallsPerSecond ? new BusyClock() : undefined;
  }

  /** Runs a call and records its load. An emulated server first makes the call wait for its turn. */
  async admit(call: () => unknown): Promise<unknown> {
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
      this.totals.queued--;
      this.totals.calls++;
      this.totals.latencySeconds += (performance.now() - arrivedMs) / 1000;
    }
  }

  /** Returns the load since the previous reading. */
  takeReading(): Reading {
    const reading = this.load.take();
    const { active, utilization } = performance.eventLoopUtilization(this.loop);
    this.loop = performance.eventLoopUtilization();
    if (this.clock || reading.requests === 0) return reading;
    const serviceSeconds = active / 1000;
    const busy = Math.min(MAX_UTILISATION, utilization);
    // The service times of single calls cannot be measured, so they are assumed to be exponentially distributed.
    const serviceSquares = (2 * serviceSeconds ** 2) / reading.requests;
    return { ...reading, serviceSeconds, serviceSquares, waitSeconds: (serviceSeconds * busy) / (1 - busy) };
  }

  stats(): MemberStats {
    const { emulatedCallsPerSecond: rate, totals } = this;
    return { ...totals, busySeconds: rate ? totals.calls / rate : performance.eventLoopUtilization().active / 1000 };
  }

  close(): void {
    this.clock?.close();
  }
}
