import { type Access, byKind, type Cost, type DeviceCosts, type Operation, requestSeconds } from '../costs.js';
import { groupBy, median, sum } from '../numbers.js';

/** What a device gets whose time does not grow with size. Finite, so that it survives JSON. */
export const MAX_BYTES_PER_SECOND = 1e12;
const MIN_SECONDS = 1e-9;
const MAX_START_POINTS = 64;

export interface Sample {
  bytes: number;
  seconds: number;
}

export interface Fit extends Cost {
  /** The root mean square of (measured − fitted) / fitted, without the outliers. */
  relativeError: number;
  outliers: number;
}

function costOf(alphaSeconds: number, secondsPerByte: number): Cost {
  const bytesPerSecond = secondsPerByte > 1 / MAX_BYTES_PER_SECOND ? 1 / secondsPerByte : MAX_BYTES_PER_SECOND;
  return { alphaSeconds: Math.max(0, alphaSeconds), bytesPerSecond };
}

function expectedSeconds(cost: Cost, bytes: number): number {
  return Math.max(MIN_SECONDS, requestSeconds(cost, bytes));
}

/** Weighted least squares of seconds (y) over bytes (x), kept as means and centred sums, which do not cancel. */
class Regression {
  weight = 0;
  meanBytes = 0;
  meanSeconds = 0;
  private xx = 0;
  private xy = 0;
  private yy = 0;

  add(bytes: number, seconds: number, weight: number): void {
    this.weight += weight;
    const dx = bytes - this.meanBytes;
    const dy = seconds - this.meanSeconds;
    this.meanBytes += dx * (weight / this.weight);
    this.meanSeconds += dy * (weight / this.weight);
    this.xx += weight * dx * (bytes - this.meanBytes);
    this.xy += weight * dx * (seconds - this.meanSeconds);
    this.yy += weight * dy * (seconds - this.meanSeconds);
  }

  fade(factor: number): void {
    this.weight *= factor;
    this.xx *= factor;
    this.xy *= factor;
    this.yy *= factor;
  }

  /** The best line with α ≥ 0 and β > 0. With one size only, all time counts as transfer. */
  line(): Cost {
    const { weight, meanBytes: x, meanSeconds: y, xx, xy } = this;
    if (x === 0) return costOf(y, 0);
    const slope = xx > 0 ? Math.max(0, xy / xx) : Infinity;
    if (slope * x <= y) return costOf(y - slope * x, slope);
    return costOf(0, (xy + weight * x * y) / (xx + weight * x * x));
  }

  /** Whether sizes vary, and `count` samples put the slope at five standard errors or more above zero. */
  showsSlope(count: number): boolean {
    const varied = this.xx / this.weight > (0.1 * this.meanBytes) ** 2;
    const explained = this.xy ** 2 / (this.xx * this.yy);
    return varied && this.xy > 0 && explained * (count - 2) > 25 * Math.max(0, 1 - explained);
  }
}

/** Siegel's repeated medians, through the median time of each size: a line that outliers cannot pull away. */
function robustLine(samples: readonly Sample[]): Cost {
  const sizes = [...groupBy(samples, ({ bytes }) => bytes)].sort(([a], [b]) => a - b);
  const points = sizes
    .filter((_, index) => index % Math.ceil(sizes.length / MAX_START_POINTS) === 0)
    .map(([bytes, group]) => ({ bytes, seconds: median(group.map(({ seconds }) => seconds)) }));
  const [only] = points;
  if (only && points.length === 1) return only.bytes ? costOf(0, only.seconds / only.bytes) : costOf(only.seconds, 0);
  const slopesFrom = (a: Sample): number[] =>
    points.filter((b) => b !== a).map((b) => (b.seconds - a.seconds) / (b.bytes - a.bytes));
  const slope = Math.max(0, median(points.map((point) => median(slopesFrom(point)))));
  return costOf(median(points.map(({ bytes, seconds }) => seconds - slope * bytes)), slope);
}

/** Fits α + bytes·β. Errors count relative to the time, so that small requests decide α and large ones β. */
export function fitCost(samples: readonly Sample[]): Fit {
  if (samples.length === 0) throw new RangeError('a fit needs at least one sample');
  let cost = robustLine(samples);
  let kept = samples;
  const error = ({ bytes, seconds }: Sample): number => Math.abs(seconds / expectedSeconds(cost, bytes) - 1);
  for (let pass = 0; pass < 4; pass++) {
    const limit = Math.max(0.25, 4.5 * median(samples.map(error))); // Three standard deviations of normal noise.
    kept = samples.filter((sample) => error(sample) <= limit);
    const regression = new Regression();
    for (const { bytes, seconds } of kept) regression.add(bytes, seconds, expectedSeconds(cost, bytes) ** -2);
    cost = regression.line();
  }
  const relativeError = Math.sqrt(sum(kept, (sample) => error(sample) ** 2) / kept.length);
  return { ...cost, relativeError, outliers: samples.length - kept.length };
}

function scaled(cost: Cost, factor: number): Cost {
  return costOf(cost.alphaSeconds * factor, factor / cost.bytesPerSecond);
}

const WARM_UP_REQUESTS = 16;
/** A request counts as at most this many times as slow as expected, so that one stall is not a slow disk. */
const MAX_SURPRISE = 8;

/** Follows α and β of one kind of live request. A request's weight halves with every `halfLifeRequests` after it. */
export class CostEstimator {
  private readonly regression = new Regression();
  private readonly fading: number;
  private requests = 0;

  constructor(
    private readonly probed: Cost,
    halfLifeRequests = 200,
  ) {
    this.fading = 0.5 ** (1 / halfLifeRequests);
  }

  /** `seconds` is the device's time alone, without the wait in the queue. */
  observe(bytes: number, seconds: number): void {
    const probedSeconds = expectedSeconds(this.probed, bytes);
    const limit = MAX_SURPRISE * Math.max(1, this.slowdown) * probedSeconds;
    this.regression.fade(this.fading);
    this.regression.add(bytes, Math.min(seconds, limit), probedSeconds ** -2);
    this.requests = this.requests * this.fading + 1;
  }

  get warm(): boolean {
    return this.requests >= Math.min(WARM_UP_REQUESTS, 0.5 / (1 - this.fading));
  }

  /** Recent time over the time that the probe predicts for the same requests. */
  get slowdown(): number {
    return this.warm ? this.regression.meanSeconds / expectedSeconds(this.probed, this.regression.meanBytes) : 1;
  }

  /** Requests of one size cannot tell α from β; then both change in the same proportion. */
  estimate(): Cost {
    if (!this.warm) return this.probed;
    return this.regression.showsSlope(this.requests) ? this.regression.line() : scaled(this.probed, this.slowdown);
  }
}

/** The four estimators of one device. */
export class DeviceDrift {
  private readonly estimators: Record<Operation, Record<Access, CostEstimator>>;

  constructor(
    private readonly probed: DeviceCosts,
    halfLifeRequests?: number,
  ) {
    this.estimators = byKind((op, access) => new CostEstimator(probed[op][access], halfLifeRequests));
  }

  observe(op: Operation, access: Access, bytes: number, seconds: number): void {
    this.estimators[op][access].observe(bytes, seconds);
  }

  /** That of the worst kind of request, and at least 1. */
  get slowdown(): number {
    const { read, write } = this.estimators;
    return Math.max(1, ...[...Object.values(read), ...Object.values(write)].map(({ slowdown }) => slowdown));
  }

  /** A kind of request that the device has hardly seen is taken to have slowed down like the others. */
  costs(): DeviceCosts {
    return byKind((op, access) => {
      const estimator = this.estimators[op][access];
      return estimator.warm ? estimator.estimate() : scaled(this.probed[op][access], this.slowdown);
    });
  }
}
