// Measures the load on the servers, and estimates the load of the next period (the paper's section IV-B).

import { sum } from '../numbers.js';

/** The load on the whole cluster. A `cv` is a coefficient of variation: the standard deviation divided by the mean. */
export interface Load {
  /** λ: the arrival rate. */
  arrivalsPerSecond: number;
  /** T_s: the mean service time. */
  serviceSeconds: number;
  /** c_a: the variation of the gaps between arrivals, as one server sees them. */
  arrivalCv: number;
  /** c_s: the variation of the service times. */
  serviceCv: number;
}

export interface LoadSample extends Load {
  /** T_w: the mean time before service starts. */
  waitSeconds: number;
}

/** One server's totals over some time. It is plain data that is sent to the controller, and readings can be added. */
export interface Reading {
  requests: number;
  waitSeconds: number;
  serviceSeconds: number;
  /** The sum of the squares of the service times. */
  serviceSquares: number;
  /** The number of gaps between arrivals. Their total length and the sum of their squares follow. */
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
  /** This is NaN while there is no earlier arrival from which to measure a gap. */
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

  /** Returns the totals since the last call, and resets them. */
  take(): Reading {
    const reading = this.#reading;
    // A stretch without any work, as in standby, must not count as a gap. It would make all arrivals look bursty.
    if (reading.requests === 0 && reading.gaps === 0) this.#lastArrivalSeconds = NaN;
    this.#reading = addReadings([]);
    return reading;
  }
}

/** With too few values, this returns 1, which assumes the exponential distribution. */
function squaredCv(count: number, total: number, squares: number): number {
  return count > 1 && total > 0 ? Math.max(0, (count * squares) / total ** 2 - 1) : 1;
}

/**
 * Combines one reading from each server. Variation is computed for each server separately, so that the differences
 * between their speeds do not count as variation. A mean over no requests is 0.
 */
export function sampleOf(readings: readonly Reading[], seconds: number): LoadSample {
  const total = addReadings(readings);
  const meanCv = (squaredCvOf: (reading: Reading) => number): number =>
    total.requests > 0 ? Math.sqrt(sum(readings, (each) => each.requests * squaredCvOf(each)) / total.requests) : 1;
  return {
    // An overloaded server gets more requests than it serves, and each arrival ends one gap.
    arrivalsPerSecond: Math.max(total.requests, total.gaps) / seconds || 0,
    serviceSeconds: total.serviceSeconds / total.requests || 0,
    waitSeconds: total.waitSeconds / total.requests || 0,
    arrivalCv: meanCv((each) => squaredCv(each.gaps, each.gapSeconds, each.gapSquares)),
    serviceCv: meanCv((each) => squaredCv(each.requests, each.serviceSeconds, each.serviceSquares)),
  };
}

/** δ: a wait is near the target if it differs from it by no more than this fraction. */
const TOLERANCE = 0.2;
const MAX_WINDOW = 20;

/** The paper's LGRO: the window grows by one sample while the wait is near the target, and otherwise shrinks to one. */
export function growWindow(window: readonly Load[], sample: LoadSample, targetWaitSeconds: number): Load[] {
  const near = Math.abs(sample.waitSeconds - targetWaitSeconds) <= TOLERANCE * targetWaitSeconds;
  return near ? [...window.slice(1 - MAX_WINDOW), sample] : [sample];
}

/** A weighted mean, in which the i-th oldest sample has weight i. The window must not be empty. */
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
