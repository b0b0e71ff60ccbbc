// The synthetic loads of the EQP experiment.

import { at } from '../../../policy/assert.js';
import type { Random } from '../../../policy/random.js';

export interface Traffic {
  name: string;
  seconds: number;
  meanRate: number;
  /** c_a, the coefficient of variation of the gaps between arrivals. It is 1 where it is not known beforehand. */
  arrivalCv: number;
  /** Returns the times of the arrivals in one second, sorted. It must be called once for each second, in order. */
  arrivalsIn(second: number): Iterable<number>;
}

export const SYNTHETIC_LOADS = ['daily', 'bursts', 'clumps'] as const;
export type SyntheticLoad = (typeof SYNTHETIC_LOADS)[number];

/** The daily load swings above and below its mean by this fraction. */
const DAILY_SWING = 0.6;
const BURST = { factor: 2, seconds: 90, everySeconds: 600 };
/**
 * A clump is a group of requests that arrive at the same instant. With a mean size of 3, they would wait two service
 * times for each other, and break the paper's SLA even with every server on.
 */
const MEAN_CLUMP = 2;

/** Poisson arrivals of clumps, whose sizes are geometric with the given mean. */
function* poisson(random: Random, second: number, rate: number, meanClump: number): Iterable<number> {
  const gap = (): number => random.exponential(meanClump / rate);
  for (let time = second + gap(); time < second + 1; time += gap()) {
    do yield time;
    while (meanClump > 1 && random.next() > 1 / meanClump);
  }
}

/** Returns each second's load relative to the mean, with one burst at a random time in each `BURST.everySeconds`. */
function burstShape(random: Random, seconds: number): (second: number) => number {
  const starts = Array.from({ length: Math.ceil(seconds / BURST.everySeconds) }, () =>
    random.below(BURST.everySeconds - BURST.seconds),
  );
  const mean = 1 + ((BURST.factor - 1) * BURST.seconds) / BURST.everySeconds;
  return (second) => {
    const since = (second % BURST.everySeconds) - at(starts, Math.floor(second / BURST.everySeconds));
    return (since >= 0 && since < BURST.seconds ? BURST.factor : 1) / mean;
  };
}

/**
 * `daily` is one cycle of a sine, `bursts` is constant with short peaks, and `clumps` is `daily` arriving in groups.
 */
export function syntheticTraffic(name: SyntheticLoad, meanRate: number, seconds: number, random: Random): Traffic {
  const daily = (second: number): number => 1 + DAILY_SWING * Math.sin((2 * Math.PI * second) / seconds);
  const shape = name === 'bursts' ? burstShape(random, seconds) : daily;
  const meanClump = name === 'clumps' ? MEAN_CLUMP : 1;
  return {
    name,
    seconds,
    meanRate,
    arrivalCv: Math.sqrt(2 * meanClump - 1),
    arrivalsIn: (second) => poisson(random, second, meanRate * shape(second), meanClump),
  };
}
