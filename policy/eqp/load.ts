// Measuring and estimating load. Hu, Deng and Yang, "On-Demand Capacity Provisioning in Storage Clusters Through
// Workload Pattern Modeling", §IV-B.
import { sum } from '../numbers.js';

/** The load on the whole cluster. A `cv` is a standard deviation over a mean. */
export interface Load {
  /** λ */
  arrivalsPerSecond: number;
  /** T_s */
  serviceSeconds: number;
  /** c_a, of the gaps between arrivals as one server sees them. */
  arrivalCv: number;
  /** c_s */
  serviceCv: number;
}

export interface LoadSample extends Load {
  /** T_w: the mean time before service starts. */
  waitSeconds: number;
}

/** One server's sums over some time. Plain data, to be sent to the controller; readings add up. */
export interface Reading {
  requests: number;
  waitSeconds: number;
  serviceSeconds: number;
  serviceSquares: number;
  gaps: number;
  gapSeconds: number;
  gapSquares: number;
}

export function addReadings(readings: readonly Reading[]): Reading {
  const total = {
    requests: 0,
    waitSeconds: 0,
    serviceSeconds: 0,
    serviceSquares: 0,
    gaps: 0,
    gapSeconds: 0,
    gapSquares: 0,
  };
  const keys = Object.keys(total) as (keyof Reading)[];
  for (const reading of readings) for (const key of keys) total[key] += reading[key];
  return total;
}

/** Counts one server's requests. */
export class LoadMeter {
  #reading = addReadings([]);
  #lastArrivalSeconds = NaN;

  recordArrival(atSeconds: number): void {
    const gap = atSeconds - this.#lastArrivalSeconds;
    this.#lastArrivalSeconds = atSeconds;
    if (!(gap >= 0)) return;
    this.#reading.gaps++;
    this.#reading.gapSeconds += gap;
    this.#reading.gapSquares += gap * gap;
  }

  recordService(waitSeconds: number, serviceSeconds: number): void {
    this.#reading.requests++;
    this.#reading.waitSeconds += waitSeconds;
    this.#reading.serviceSeconds += serviceSeconds;
    this.#reading.serviceSquares += serviceSeconds * serviceSeconds;
  }

  /** The sums since the last call. */
  take(): Reading {
    const reading = this.#reading;
    // A time without any work, as in standby, is not a gap: one such would make all arrivals look bursty.
    if (reading.requests === 0 && reading.gaps === 0) this.#lastArrivalSeconds = NaN;
    this.#reading = addReadings([]);
    return reading;
  }
}

/** With nothing to go by, assume the exponential distribution. */
function squaredCv(count: number, total: number, squares: number): number {
  return count > 1 && total > 0 ? Math.max(0, (count * squares) / total ** 2 - 1) : 1;
}

/** From one reading for each server. Variation is taken server by server, so that unequal speeds do not count as it. */
export function sampleOf(readings: readonly Reading[], seconds: number): LoadSample {
  const total = addReadings(readings);
  const meanCv = (of: (reading: Reading) => number): number =>
    total.requests > 0 ? Math.sqrt(sum(readings, (one) => one.requests * of(one)) / total.requests) : 1;
  return {
    // An overloaded server gets more requests than it serves, and each arrival ends one gap.
    arrivalsPerSecond: Math.max(total.requests, total.gaps) / seconds || 0,
    serviceSeconds: total.serviceSeconds / total.requests || 0,
    waitSeconds: total.waitSeconds / total.requests || 0,
    arrivalCv: meanCv((one) => squaredCv(one.gaps, one.gapSeconds, one.gapSquares)),
    serviceCv: meanCv((one) => squaredCv(one.requests, one.serviceSeconds, one.serviceSquares)),
  };
}

/** δ */
const TOLERANCE = 0.2;
const MAX_WINDOW = 20;

/** LGRO: the window grows by one sample while the wait is near the target, and else returns to one. */
export function growWindow(window: readonly Load[], sample: LoadSample, targetWaitSeconds: number): Load[] {
  const near = Math.abs(sample.waitSeconds - targetWaitSeconds) <= TOLERANCE * targetWaitSeconds;
  return near ? [...window.slice(1 - MAX_WINDOW), sample] : [sample];
}

/** The mean in which sample i, counted from the oldest, weighs i. The window must not be empty. */
export function estimate(window: readonly Load[]): Load {
  const weights = (window.length * (window.length + 1)) / 2;
  const mean = (key: keyof Load): number => sum(window.entries(), ([index, load]) => (index + 1) * load[key]) / weights;
  return {
    arrivalsPerSecond: mean('arrivalsPerSecond'),
    serviceSeconds: mean('serviceSeconds'),
    arrivalCv: mean('arrivalCv'),
    serviceCv: mean('serviceCv'),
  };
}
