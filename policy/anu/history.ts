// What the delegate remembers of each server, and the tuning rules that look at more than one period.

import { required } from '../assert.js';
import type { PeriodSummary } from './period.js';

export interface History {
  /** The mean latency in the last period, or 0 if the server had too few requests to be assessed. */
  latencySeconds: number;
  /** This is Infinity until the server has been assessed once. */
  lowestLatencySeconds: number;
  /** For how many periods in a row the server has been overloaded. */
  overloadedPeriods: number;
  /** For how many periods in a row the server has been overloaded with a rising latency. */
  risingPeriods: number;
  periodsSinceShrunk: number;
  /** For how many periods in a row the server has had no share, although it might have helped. */
  missedPeriods: number;
  /** How often the server has been recalled, which means given a share again after it had none. */
  recalls: number;
}

/**
 * Latency counts as falling only below this fraction of the last period's. A steady latency must still allow shrinking,
 * because clients that wait for each answer overload a server without making its latency rise.
 */
const FALLING_FACTOR = 0.9;
const RISING_FACTOR = 1.01;
/** Noise alone makes latency rise four times in a row every few dozen periods, but hardly ever seven times. */
const RUNAWAY_PERIODS = 7;
/** A latency of this many times the threshold is not noise, so it needs no second period to confirm it. */
const CERTAIN_EXCESS = 2;
/** A server may still be working off its backlog for this many periods after its share was shrunk. */
const DRAINING_PERIODS = 3;
const FIRST_RECALL_PERIODS = 4;
/** A server without a share might help only if its best latency was within this factor of the fastest server's now. */
const USEFUL_LATENCY_FACTOR = 2;

/** Returns each member's history after `period`. A member that is new, or new to this delegate, has no previous one. */
export function updateHistories(
  shares: ReadonlyMap<string, number>,
  period: PeriodSummary,
  previous: ReadonlyMap<string, History> | undefined,
): Map<string, History> {
  // The mean alone will not do, because one long queue raises it so far that even the slowest server would seem useful.
  const fastestSeconds = Math.min(...period.latencies.values());
  const usefulSeconds = Math.min(period.meanLatencySeconds, USEFUL_LATENCY_FACTOR * fastestSeconds);
  const histories = new Map<string, History>();
  for (const [id, share] of shares) {
    const old = previous?.get(id);
    const latencySeconds = period.latencies.get(id) ?? 0;
    const lowestLatencySeconds = Math.min(old?.lowestLatencySeconds ?? Infinity, latencySeconds || Infinity);
    const overloaded = period.excess.has(id);
    const rising = overloaded && old !== undefined && latencySeconds > RISING_FACTOR * old.latencySeconds;
    const mightHelp = lowestLatencySeconds === Infinity || lowestLatencySeconds < usefulSeconds;
    histories.set(id, {
      latencySeconds,
      lowestLatencySeconds,
      overloadedPeriods: overloaded ? (old?.overloadedPeriods ?? 0) + 1 : 0,
      risingPeriods: rising ? old.risingPeriods + 1 : 0,
      periodsSinceShrunk: (old?.periodsSinceShrunk ?? Infinity) + 1,
      missedPeriods: share === 0 && period.slow && mightHelp ? (old?.missedPeriods ?? 0) + 1 : 0,
      recalls: old?.recalls ?? 0,
    });
  }
  return histories;
}

/**
 * Whether a server is overloaded in a way that calls for a smaller share. This is the paper's divergent tuning, which
 * leaves a server alone while its latency falls. A new delegate has no history, and skips that rule.
 */
export function shouldShrink(id: string, share: number, period: PeriodSummary, old: History | undefined): boolean {
  const excess = period.excess.get(id);
  if (share === 0 || excess === undefined) return false;
  if (!old) return true;
  const latencySeconds = required(period.latencies.get(id), 'the latency of an overloaded server');
  if (latencySeconds < FALLING_FACTOR * old.latencySeconds) return false;
  // A server that is working off its backlog serves more than its share. Those requests are old, so latency still
  // rises.
  const served = required(period.served.get(id), 'the request count of an overloaded server');
  if (old.periodsSinceShrunk < DRAINING_PERIODS && served > share) return false;
  return old.overloadedPeriods > 0 || excess > CERTAIN_EXCESS;
}

/** Whether the server's queue is growing without bound, which is worse than any number of file-set moves. */
export function isRunaway({ risingPeriods }: History): boolean {
  return risingPeriods >= RUNAWAY_PERIODS;
}

/** One bad moment must not cost a server its share for ever. The wait doubles with each recall. */
export function isDueForRecall({ missedPeriods, recalls }: History): boolean {
  return missedPeriods >= FIRST_RECALL_PERIODS * 2 ** recalls;
}
