import type { Random } from '../../../policy/random.js';

export interface Traffic {
  name: string;
  seconds: number;
  meanRate: number;
  /** c_a, where it is known beforehand, and else 1. */
  arrivalCv: number;
  /** The times of the arrivals in one second, in order. Seconds are asked for in order, once each. */
  arrivalsIn(second: number): Iterable<number>;
}

export const SYNTHETIC_LOADS = ['daily', 'bursts', 'clumps'] as const;
export type SyntheticLoad = (typeof SYNTHETIC_LOADS)[number];

const DAILY_SWING = 0.6;
const BURST = { factor: 2, seconds: 90, everySeconds: 600 };
/** Clumps of 3 would wait two service times among themselves, and break the paper's SLA with every server on. */
const MEAN_CLUMP = 2;

/** Poisson arrivals of clumps, whose sizes are geometric with the given mean. */
function* poisson(random: Random, second: number, rate: number, meanClump: number): Iterable<number> {
  const gap = (): number => random.exponential(meanClump / rate);
  for (let at = second + gap(); at < second + 1; at += gap()) {
    do yield at;
    while (meanClump > 1 && random.next() > 1 / meanClump);
  }
}

/** One burst in each stretch, at a random time. */
function burstShape(random: Random, seconds: number): (second: number) => number {
  const starts = Array.from({ length: Math.ceil(seconds / BURST.everySeconds) }, () =>
    random.below(BURST.everySeconds - BURST.seconds),
  );
  const mean = 1 + ((BURST.factor - 1) * BURST.seconds) / BURST.everySeconds;
  return (second) => {
    const since = (second % BURST.everySeconds) - (starts[Math.floor(second / BURST.everySeconds)] ?? 0);
    return (since >= 0 && since < BURST.seconds ? BURST.factor : 1) / mean;
  };
}

/** `daily` is one cycle of a sine, `bursts` is level but for short peaks, and `clumps` is `daily` arriving in groups. */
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
