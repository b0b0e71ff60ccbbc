// The delegate's tuning step at the end of each period (the paper's sections 4 and 6). It shrinks the shares of
// overloaded servers and gives the rest to the others. period.ts finds the overloaded servers. history.ts and search.ts
// add rules that keep a running cluster from moving file sets without gain.

import { required } from '../assert.js';
import { sum } from '../numbers.js';
import { isDueForRecall, isRunaway, shouldShrink, updateHistories, type History } from './history.js';
import { rescale, shares, type AnuMap } from './map.js';
import { summarisePeriod, type PeriodSummary, type ServerReport } from './period.js';
import { advanceSearch, type Search } from './search.js';

export type { ServerReport };

/** The delegate's memory from period to period. A new delegate starts without it. */
export interface TuningState {
  servers: Map<string, History>;
  search?: Search;
}

export interface TuningResult {
  /** Unless `changed` is true, this is the same object that was passed in. */
  map: AnuMap;
  changed: boolean;
  state: TuningState;
  /** The servers that have no share in `map`, to be shown to the administrator. */
  idle: string[];
  /** The paper's L, weighted by requests. */
  meanLatencySeconds: number;
  reason: string;
}

/** A share below this fraction of an equal share is rounded down to nothing. */
const SMALLEST_SHARE = 0.05;
/** A server that is recalled gets this fraction of an equal share. */
const RECALL_SHARE = 0.25;
/** When freed shares are handed out, no server counts as slower than this multiple of the mean latency. */
const MAX_RELATIVE_LATENCY = 1.5;
/** This floor prevents a division by 0. */
const MIN_LATENCY_SECONDS = 1e-9;

/** Tunes the map for one period. It changes none of its arguments. Reports of servers outside the map are ignored. */
export function tune(
  map: AnuMap,
  reports: ReadonlyMap<string, ServerReport>,
  previous: TuningState | undefined,
): TuningResult {
  const currentShares = shares(map);
  const period = summarisePeriod(currentShares, reports);
  const servers = updateHistories(currentShares, period, previous?.servers);
  const result = (next: AnuMap, search: Search | undefined, reason: string): TuningResult => ({
    map: next,
    changed: next !== map,
    state: { servers, search },
    idle: [...shares(next)].filter(([, share]) => share === 0).map(([id]) => id),
    meanLatencySeconds: period.meanLatencySeconds,
    reason,
  });
  if (period.latencies.size === 0) return result(map, previous?.search, 'too few requests to compare the servers');

  // A runaway queue starts a new search, even during a rest.
  const runaway = [...servers.values()].some(isRunaway);
  const { search, action } = advanceSearch(runaway ? undefined : previous?.search, map, period);
  if (action === 'rest') return result(map, search, 'no better map was found; resting until the load changes');
  if (action === 'return') return result(search.map, search, 'the last changes did not help; back to the best map');

  const shrinking = [...currentShares]
    .filter(([id, share]) => shouldShrink(id, share, period, previous?.servers.get(id)))
    .map(([id]) => id);
  const recalled = [...servers].filter(([, history]) => isDueForRecall(history));
  if (shrinking.length === 0 && recalled.length === 0) {
    const reason = period.excess.size > 0 ? 'waiting to see if an overload lasts' : 'no server is overloaded';
    return result(map, search, reason);
  }
  const weights = topOff(currentShares, shrinking, period, servers);
  const reasons: string[] = [];
  for (const id of shrinking) {
    const history = required(servers.get(id), "a server's history");
    history.periodsSinceShrunk = 0;
    reasons.push(`${id} is overloaded at ${formatMilliseconds(history.latencySeconds)}`);
  }
  for (const [id, history] of recalled) {
    weights.set(id, RECALL_SHARE / currentShares.size);
    history.missedPeriods = 0;
    history.recalls++;
    reasons.push(`${id} is given a share again`);
  }
  reasons.push(`the mean is ${formatMilliseconds(period.meanLatencySeconds)}`);
  return result(rescale(map, weights), { ...search, changes: search.changes + 1 }, reasons.join('; '));
}

function formatMilliseconds(seconds: number): string {
  return `${(seconds * 1000).toFixed(1)} ms`;
}

/**
 * The paper gives no factor. Ours takes at least a tenth of a share and at most half. It changes only slowly with the
 * excess latency, because near saturation a little more load causes a lot more latency.
 */
function shrinkFactor(excess: number): number {
  return Math.max(0.5, 0.9 / excess ** 0.25);
}

/**
 * The paper's top-off tuning: only overloaded servers are scaled down, and the others grow to restore half occupancy.
 * The faster a server answers, the more it takes. Growth in proportion to the shares would overload the next slowest
 * server. Returns the new weights.
 */
function topOff(
  currentShares: Map<string, number>,
  shrinking: string[],
  period: PeriodSummary,
  servers: Map<string, History>,
): Map<string, number> {
  const shareOf = (id: string): number => required(currentShares.get(id), "a server's share");
  const weights = new Map(currentShares);
  let freed = 0;
  for (const id of shrinking) {
    const before = shareOf(id);
    const scaled = before * shrinkFactor(required(period.excess.get(id), 'the excess of an overloaded server'));
    const after = scaled < SMALLEST_SHARE / currentShares.size ? 0 : scaled;
    weights.set(id, after);
    freed += before - after;
  }
  const growing = [...servers]
    .filter(([id]) => shareOf(id) > 0 && !period.excess.has(id))
    .map(([id, { latencySeconds, lowestLatencySeconds }]) => {
      // A server with too few requests in this period counts with its best latency, or with the cap if it has none.
      const knownSeconds = latencySeconds || lowestLatencySeconds;
      const seconds = Math.min(knownSeconds, MAX_RELATIVE_LATENCY * period.meanLatencySeconds);
      return { id, speed: 1 / Math.max(seconds, MIN_LATENCY_SECONDS) };
    });
  const totalSpeed = sum(growing, ({ speed }) => speed);
  if (freed > 0) {
    for (const { id, speed } of growing) weights.set(id, shareOf(id) + (freed * speed) / totalSpeed);
  }
  return weights;
}
