import { isDeepStrictEqual } from 'node:util';
import type { Awaitable } from '../../base/timing.js';
import { requestSeconds, type Access, type DeviceCosts, type Operation } from '../../policy/costs.js';
import { DeviceDrift } from '../../policy/padp/drift.js';
import type { DeviceStats, UserUsage } from '../../wire/model/reports.js';
import { DiskHead, type Job, type Transfer } from './device.js';

/** A device is reported as slow once its slowdown exceeds the first, and as healthy again below the second. */
const SLOW_ABOVE = 2;
const RECOVERED_BELOW = 1.4;
/** The reported slowdown of a slow device is updated when the measured one differs by this many doublings. */
const STEP_DOUBLINGS = 0.3;

/** Prices requests by the probed costs, counts them by user, and notices when the device has become slower. */
export class Accounts {
  readonly stats: DeviceStats = {
    reads: 0,
    writes: 0,
    readBytes: 0,
    writtenBytes: 0,
    busySeconds: 0,
    latencySeconds: 0,
    queued: 0,
    repairedBlocks: 0,
    pulledBytes: 0,
  };
  private users = new Map<number, UserUsage>();
  private drift: DeviceDrift | undefined;
  private reportedSlowdown = 1;
  private readonly head = new DiskHead();

  constructor(private costs: DeviceCosts) {}

  setProbed(costs: DeviceCosts): void {
    if (this.drift && isDeepStrictEqual(costs, this.costs)) return;
    this.costs = costs;
    this.drift = new DeviceDrift(costs);
    this.reportedSlowdown = 1;
  }

  price({ op, object, offset, length, uid }: Transfer): Job {
    const access = this.head.moveTo(object.path, offset, length);
    return { op, object, offset, length, uid, costSeconds: this.secondsFor(op, access, length) };
  }

  secondsFor(op: Operation, access: Access, bytes: number): number {
    return requestSeconds(this.costs[op][access], bytes);
  }

  /** Runs `work`, and then adds the job to the server's totals and to its user's, even if it has failed. */
  charge<T>(job: Job, work: () => Awaitable<T>): Awaitable<T> {
    const arrivedMs = performance.now();
    this.stats.queued++;
    let result: Awaitable<T> | undefined;
    try {
      result = work();
      return result instanceof Promise ? result.finally(() => this.record(job, arrivedMs)) : result;
    } finally {
      if (!(result instanceof Promise)) this.record(job, arrivedMs);
    }
  }

  /** `seconds` is the time that the device took for this request alone. */
  observe(op: Operation, access: Access, bytes: number, seconds: number): void {
    this.drift?.observe(op, access, bytes, seconds);
  }

  /** The slowdown changes only in steps, because each change goes into the view and so reaches every client. */
  get slowdown(): number {
    // There is nothing to compare with until the device has been probed.
    const measured = this.drift?.slowdown ?? 1;
    const hasStepped =
      this.reportedSlowdown === 1
        ? measured > SLOW_ABOVE
        : Math.abs(Math.log2(measured / this.reportedSlowdown)) > STEP_DOUBLINGS;
    if (measured < RECOVERED_BELOW) this.reportedSlowdown = 1;
    else if (hasStepped) this.reportedSlowdown = Number(measured.toFixed(1));
    return this.reportedSlowdown;
  }

  /** Returns each user's usage since the last call. */
  takeUsers(): UserUsage[] {
    const users = [...this.users.values()];
    this.users = new Map();
    return users;
  }

  private record({ op, length, uid, costSeconds }: Job, arrivedMs: number): void {
    const { stats } = this;
    stats.queued--;
    if (op === 'read') {
      stats.reads++;
      stats.readBytes += length;
    } else {
      stats.writes++;
      stats.writtenBytes += length;
    }
    stats.busySeconds += costSeconds;
    stats.latencySeconds += (performance.now() - arrivedMs) / 1000;
    const usage = this.users.get(uid);
    if (usage) {
      usage.bytes += length;
      usage.seconds += costSeconds;
    } else this.users.set(uid, { uid, bytes: length, seconds: costSeconds });
  }
}
