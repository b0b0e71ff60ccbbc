// Fits a device's cost, α + bytes·β, to the request times that a probe has measured.

import { at } from '../assert.js';
import { requestSeconds, type Cost } from '../costs.js';
import { groupBy, median, sum } from '../numbers.js';

/**
 * The bandwidth of a device whose time does not grow with the request's size. It is finite so that JSON can hold it.
 */
export const MAX_BYTES_PER_SECOND = 1e12;
const MIN_SECONDS = 1e-9;
/** The first, robust line uses at most this many request sizes, because its time grows with their square. */
const MAX_START_POINTS = 64;
/** How often the fit drops the outliers and fits the rest again. */
const REFITS = 4;
/**
 * A sample is an outlier beyond this multiple of the median error, which is three standard deviations of normal noise.
 */
const OUTLIER_MEDIANS = 4.5;
/** A sample within this relative error is never an outlier. */
const MIN_OUTLIER_ERROR = 0.25;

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

/** Like `requestSeconds`, but never 0, so that it can be a divisor. */
export function expectedSeconds(cost: Cost, bytes: number): number {
  return Math.max(MIN_SECONDS, requestSeconds(cost, bytes));
}

/**
 * Weighted least squares of seconds (y) over bytes (x). It keeps means and centred sums, to avoid cancellation errors.
 */
class Regression {
  private weight = 0;
  private meanBytes = 0;
  private meanSeconds = 0;
  private xx = 0;
  private xy = 0;

  add(bytes: number, seconds: number, weight: number): void {
    this.weight += weight;
    const dx = bytes - this.meanBytes;
    const dy = seconds - this.meanSeconds;
    this.meanBytes += dx * (weight / this.weight);
    this.meanSeconds += dy * (weight / this.weight);
    this.xx += weight * dx * (bytes - this.meanBytes);
    this.xy += weight * dx * (seconds - this.meanSeconds);
  }

  /** The best line with α ≥ 0 and β > 0. If all samples have the same size, all time counts as transfer. */
  line(): Cost {
    const { weight, meanBytes: x, meanSeconds: y, xx, xy } = this;
    if (x === 0) return costOf(y, 0);
    const slope = xx > 0 ? Math.max(0, xy / xx) : Infinity;
    if (slope * x <= y) return costOf(y - slope * x, slope);
    return costOf(0, (xy + weight * x * y) / (xx + weight * x * x));
  }
}

/** A line that outliers cannot pull away: Siegel's repeated-median regression through the median time of each size. */
function robustLine(samples: readonly Sample[]): Cost {
  const sizes = [...groupBy(samples, ({ bytes }) => bytes)].sort(([a], [b]) => a - b);
  const points = sizes
    .filter((_, index) => index % Math.ceil(sizes.length / MAX_START_POINTS) === 0)
    .map(([bytes, group]) => ({ bytes, seconds: median(group.map(({ seconds }) => seconds)) }));
  if (points.length === 1) {
    const { bytes, seconds } = at(points, 0);
    return bytes > 0 ? costOf(0, seconds / bytes) : costOf(seconds, 0);
  }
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
  for (let refit = 0; refit < REFITS; refit++) {
    const limit = Math.max(MIN_OUTLIER_ERROR, OUTLIER_MEDIANS * median(samples.map(error)));
    kept = samples.filter((sample) => error(sample) <= limit);
    const regression = new Regression();
    for (const { bytes, seconds } of kept) regression.add(bytes, seconds, expectedSeconds(cost, bytes) ** -2);
    cost = regression.line();
  }
  const relativeError = Math.sqrt(sum(kept, (sample) => error(sample) ** 2) / kept.length);
  return { ...cost, relativeError, outliers: samples.length - kept.length };
}
