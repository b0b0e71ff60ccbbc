import { byKind, type Access, type Cost, type DeviceCosts, type Operation } from '../costs.js';
import { expectedSeconds } from './fit.js';

/** A request's weight halves with every so many after it. */
const HALF_LIFE_REQUESTS = 50;
const FADING = 0.5 ** (1 / HALF_LIFE_REQUESTS);
const WARM_UP_REQUESTS = 16;
/** A request counts as at most this many times as slow as expected, so that one stall is not a slow disk. */
const MAX_SURPRISE = 8;

/** The fading sums of one kind of request. As in the fit, each counts relative to its probed time. */
class Kind {
  private requests = 0;
  private weight = 0;
  private bytes = 0;
  private seconds = 0;

  constructor(private readonly probed: Cost) {}

  observe(bytes: number, seconds: number): void {
    const probedSeconds = expectedSeconds(this.probed, bytes);
    const limit = MAX_SURPRISE * Math.max(1, this.slowdown) * probedSeconds;
    const weight = probedSeconds ** -2;
    this.requests = FADING * this.requests + 1;
    this.weight = FADING * this.weight + weight;
    this.bytes = FADING * this.bytes + weight * bytes;
    this.seconds = FADING * this.seconds + weight * Math.min(seconds, limit);
  }

  get slowdown(): number {
    if (this.requests < WARM_UP_REQUESTS) return 1;
    return this.seconds / this.weight / expectedSeconds(this.probed, this.bytes / this.weight);
  }
}

/** Follows how many times as long as the probe predicts a device's live requests take. */
export class DeviceDrift {
  private readonly kinds: Record<Operation, Record<Access, Kind>>;

  constructor(probed: DeviceCosts) {
    this.kinds = byKind((op, access) => new Kind(probed[op][access]));
  }

  /** `seconds` is the device's time alone, without the wait in the queue. */
  observe(op: Operation, access: Access, bytes: number, seconds: number): void {
    this.kinds[op][access].observe(bytes, seconds);
  }

  /** That of the worst kind of request, and at least 1. */
  get slowdown(): number {
    const { read, write } = this.kinds;
    return Math.max(1, ...[...Object.values(read), ...Object.values(write)].map(({ slowdown }) => slowdown));
  }
}
