// What the delegate remembers of each server, and the rules that need more than one round.
import type { Round } from './round.js';

export interface History {
  /** 0 if it was not judged. */
  latencySeconds: number;
  lowestLatencySeconds: number;
  /** Rounds in a row that it has been overloaded, and that it has been so with a rising latency. */
  overloadedRounds: number;
  risingRounds: number;
  roundsSinceShrunk: number;
  /** Rounds that it has had no share while it might have helped, and how often it has been given one again. */
  missedRounds: number;
  recalls: number;
}

/** Latency that fell by less than this is steady. Clients that wait for each answer overload a server steadily. */
const STEADY = 0.9;
const RISING = 1.01;
/** Noise alone rises four rounds in a row every few dozen rounds, but hardly ever seven. */
const RUNAWAY_ROUNDS = 7;
/** This many times over the threshold is not noise, so it needs no second round to confirm it. */
const BEYOND_DOUBT = 2;
const DRAINING_ROUNDS = 3;
const FIRST_RECALL_ROUNDS = 4;

export function remember(
  present: ReadonlyMap<string, number>,
  round: Round,
  previous: ReadonlyMap<string, History> | undefined,
): Map<string, History> {
  // One long queue raises the mean so far that even the slowest server would seem of use.
  const usefulSeconds = Math.min(round.meanLatencySeconds, 2 * Math.min(...round.latencies.values()));
  const servers = new Map<string, History>();
  for (const [id, share] of present) {
    const old = previous?.get(id);
    const latencySeconds = round.latencies.get(id) ?? 0;
    const lowestLatencySeconds = Math.min(old?.lowestLatencySeconds ?? Infinity, latencySeconds || Infinity);
    const overloaded = round.excess.has(id);
    const mightHelp = lowestLatencySeconds === Infinity || lowestLatencySeconds < usefulSeconds;
    servers.set(id, {
      latencySeconds,
      lowestLatencySeconds,
      overloadedRounds: overloaded ? (old?.overloadedRounds ?? 0) + 1 : 0,
      risingRounds: overloaded && old && latencySeconds > RISING * old.latencySeconds ? old.risingRounds + 1 : 0,
      roundsSinceShrunk: (old?.roundsSinceShrunk ?? Infinity) + 1,
      missedRounds: share === 0 && round.slow && mightHelp ? (old?.missedRounds ?? 0) + 1 : 0,
      recalls: old?.recalls ?? 0,
    });
  }
  return servers;
}

/** Divergent tuning: leave a server alone while its latency falls. A new delegate cannot tell, and skips the rule. */
export function mayShrink(id: string, share: number, round: Round, old: History | undefined): boolean {
  if (!old) return true;
  if ((round.latencies.get(id) ?? 0) < STEADY * old.latencySeconds) return false;
  // A server that works off its backlog answers more than its share, and old requests, whose latency still rises.
  if (old.roundsSinceShrunk < DRAINING_ROUNDS && (round.served.get(id) ?? 0) > share) return false;
  return old.overloadedRounds > 0 || (round.excess.get(id) ?? 0) > BEYOND_DOUBT;
}

/** Its queue grows without end, which is worse than any number of moves. */
export function isRunaway({ risingRounds }: History): boolean {
  return risingRounds >= RUNAWAY_ROUNDS;
}

/** One bad moment must not cost a server its share for ever. It waits twice as long for each new try. */
export function isDueForRecall({ missedRounds, recalls }: History): boolean {
  return missedRounds >= FIRST_RECALL_ROUNDS * 2 ** recalls;
}
