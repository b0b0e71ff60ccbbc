// Detects a device that has become slower than it was when it was probed.

import { byKind, type Access, type Cost, type DeviceCosts, type Operation } from '../costs.js';
import { expectedSeconds } from './fit.js';

/** A request's weight halves each time this many more requests have followed it. */
const HALF_LIFE_REQUESTS = 50;
const DECAY = 0.5 ** (1 / HALF_LIFE_REQUESTS);
/** No slowdown is reported until the decayed count of requests has reached this. */
const WARM_UP_REQUESTS = 16;
/**
 * A request counts as at most this many times as slow as expected, so that one stall does not look like a slow disk.
 */
const MAX_OUTLIER_FACTOR = 8;

/** Decaying totals for one kind of request. As in fit.ts, each request is weighted relative to its probed time. */
class RequestTotals {
  private requests = 0;
  private weight = 0;
  private bytes = 0;
  private seconds = 0;

  constructor(private readonly probed: Cost) {}

  observe(bytes: number, seconds: number): void {
    const probedSeconds = expectedSeconds(this.probed, bytes);
    const limit = MAX_OUTLIER_FACTOR * Math.max(1, this.slowdown) * probedSeconds;
    const weight = probedSeconds ** -2;
    this.requests = DECAY * this.requests + 1;
    this.weight = DECAY * this.weight + weight;
    this.bytes = DECAY * this.bytes + weight * bytes;
    this.seconds = DECAY * this.seconds + weight * Math.min(seconds, limit);
  }

  get slowdown(): number {
    if (this.requests < WARM_UP_REQUESTS) return 1;
    return this.seconds / this.weight / expectedSeconds(this.probed, this.bytes / this.weight);
  }
}

/** Tracks the ratio of the time that a device's real requests take to the time that its probe predicts. */
export class DeviceDrift {
  private readonly kinds: Record<Operation, Record<Access, RequestTotals>>;

  constructor(probed: DeviceCosts) {
    this.kinds = byKind((op, access) => new RequestTotals(probed[op][access]));
  }

  /** `seconds` is the device's time alone, without the wait in the queue. */
  observe(op: Operation, access: Access, bytes: number, seconds: number): void {
    this.kinds[op][access].observe(bytes, seconds);
  }

  /** The slowdown of the worst kind of request. It is at least 1. */
  get slowdown(): number {
    const { read, write } = this.kinds;
    return Math.max(1, ...[...Object.values(read), ...Object.values(write)].map(({ slowdown }) => slowdown));
  }
}
