import { isDeepStrictEqual } from 'node:util';
import { requestSeconds, type Access, type DeviceCosts, type Operation } from '../../policy/costs.js';
import { DeviceDrift } from '../../policy/padp/drift.js';
import type { DeviceStats, UserUsage } from '../../wire/model/reports.js';
import { Head, type Job, type Transfer } from './device.js';

/** A device is called slow above the first, and well again below the second. */
const [SLOW, RECOVERED] = [2, 1.4];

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
  private flagged = 1;
  private readonly head = new Head();

  constructor(private costs: DeviceCosts) {}

  setProbed(costs: DeviceCosts): void {
    if (this.drift && isDeepStrictEqual(costs, this.costs)) return;
    this.costs = costs;
    this.drift = new DeviceDrift(costs);
    this.flagged = 1;
  }

  price({ op, object, offset, length, uid }: Transfer): Job {
    const access = this.head.move(object.path, offset, length);
    return { op, object, offset, length, uid, costSeconds: this.secondsFor(op, access, length) };
  }

  secondsFor(op: Operation, access: Access, bytes: number): number {
    return requestSeconds(this.costs[op][access], bytes);
  }

  /** Counts the job when `work` has done it. */
  async charge<T>({ op, length, uid, costSeconds }: Job, work: () => T | Promise<T>): Promise<T> {
    const { stats } = this;
    const arrivedMs = performance.now();
    stats.queued++;
    try {
      const result = work();
      return result instanceof Promise ? await result : result;
    } finally {
      stats.queued--;
      stats[op === 'read' ? 'reads' : 'writes']++;
      stats[op === 'read' ? 'readBytes' : 'writtenBytes'] += length;
      stats.busySeconds += costSeconds;
      stats.latencySeconds += (performance.now() - arrivedMs) / 1000;
      const usage = this.users.get(uid);
      if (usage) {
        usage.bytes += length;
        usage.seconds += costSeconds;
      } else this.users.set(uid, { uid, bytes: length, seconds: costSeconds });
    }
  }

  /** `seconds` is the time that the device took for this request alone. */
  observe(op: Operation, access: Access, bytes: number, seconds: number): void {
    this.drift?.observe(op, access, bytes, seconds);
  }

  /** It moves in steps, because every change reaches every client. */
  get slowdown(): number {
    const now = this.drift?.slowdown ?? 1;
    if (now < RECOVERED) this.flagged = 1;
    else if (this.flagged === 1 ? now > SLOW : Math.abs(Math.log2(now / this.flagged)) > 0.3)
      this.flagged = Number(now.toFixed(1));
    return this.flagged;
  }

  takeUsers(): UserUsage[] {
    const users = [...this.users.values()];
    this.users = new Map();
    return users;
  }
}
