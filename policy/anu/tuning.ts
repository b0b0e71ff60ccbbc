// The delegate's round: Wu and Burns, §4 and §6, with guards for a running cluster.
import { sum } from '../numbers.js';
import { isDueForRecall, isRunaway, mayShrink, remember, type History } from './history.js';
import { rescale, shares, type AnuMap } from './map.js';
import { summarise, type Round, type ServerReport } from './round.js';
import { judge, type Search } from './search.js';

export type { ServerReport };

/** The delegate's memory from round to round. A new delegate starts without it. */
export interface TuningState {
  servers: Map<string, History>;
  search?: Search;
}

export interface TuningResult {
  /** The very object that was passed in, unless `changed`. */
  map: AnuMap;
  changed: boolean;
  state: TuningState;
  /** Servers that have no share in `map`, for the administrator. */
  idle: string[];
  /** The paper's L, weighted by requests. */
  meanLatencySeconds: number;
  reason: string;
}

/** Of an equal share: less than this is rounded to nothing, and this much is given to a server that is recalled. */
const [SMALLEST_SHARE, RECALL_SHARE] = [0.05, 0.25];
const SHORTEST_SECONDS = 1e-9;

/** One round. It changes none of its arguments. Reports of servers that are not in the map are ignored. */
export function tune(
  map: AnuMap,
  reports: ReadonlyMap<string, ServerReport>,
  previous: TuningState | undefined,
): TuningResult {
  const present = shares(map);
  const round = summarise(present, reports);
  const servers = remember(present, round, previous?.servers);
  const finish = (next: AnuMap, search: Search | undefined, reason: string): TuningResult => ({
    map: next,
    changed: next !== map,
    state: { servers, search },
    idle: [...shares(next)].filter(([, share]) => share === 0).map(([id]) => id),
    meanLatencySeconds: round.meanLatencySeconds,
    reason,
  });
  if (round.latencies.size === 0) return finish(map, previous?.search, 'too few requests to judge');

  const runaway = [...servers.values()].some(isRunaway);
  const { search, verdict } = judge(runaway ? undefined : previous?.search, map, round);
  if (verdict === 'rest') return finish(map, search, 'no better map was found; resting until the load changes');
  if (verdict === 'return') return finish(search.map, search, 'the last changes did not help; back to the best map');

  const shrunk = [...present]
    .filter(
      ([id, share]) => share > 0 && round.excess.has(id) && mayShrink(id, share, round, previous?.servers.get(id)),
    )
    .map(([id]) => id);
  const recalled = [...servers].filter(([, history]) => isDueForRecall(history));
  if (shrunk.length + recalled.length === 0) {
    return finish(
      map,
      search,
      round.excess.size > 0 ? 'waiting to see if an overload lasts' : 'no server is overloaded',
    );
  }
  const weights = topOff(present, shrunk, round, servers);
  for (const [id, history] of servers) if (shrunk.includes(id)) history.roundsSinceShrunk = 0;
  for (const [id, history] of recalled) {
    weights.set(id, RECALL_SHARE / present.size);
    Object.assign(history, { missedRounds: 0, recalls: history.recalls + 1 });
  }
  const reasons = [
    ...shrunk.map((id) => `${id} is overloaded at ${milliseconds(round.latencies.get(id) ?? 0)}`),
    ...recalled.map(([id]) => `${id} is given a share again`),
    `the mean is ${milliseconds(round.meanLatencySeconds)}`,
  ];
  return finish(rescale(map, weights), { ...search, changes: search.changes + 1 }, reasons.join('; '));
}

function milliseconds(seconds: number): string {
  return `${(seconds * 1000).toFixed(1)} ms`;
}

/** The paper gives no factor. Near saturation a little load makes a lot of latency, so this grows slowly with it. */
function shrinkFactor(excess: number): number {
  return Math.max(0.5, 0.9 / excess ** 0.25);
}

/**
 * Top-off tuning: only overloaded servers are scaled, and the others grow to restore half occupancy. The quicker a
 * server answers, the more it takes. Growth in proportion to the shares would overload the next slowest server.
 */
function topOff(
  present: Map<string, number>,
  shrunk: string[],
  round: Round,
  servers: Map<string, History>,
): Map<string, number> {
  const weights = new Map(present);
  let freed = 0;
  for (const id of shrunk) {
    const before = present.get(id) ?? 0;
    const scaled = before * shrinkFactor(round.excess.get(id) ?? 1);
    const after = scaled < SMALLEST_SHARE / present.size ? 0 : scaled;
    weights.set(id, after);
    freed += before - after;
  }
  const takers = [...servers]
    .filter(([id]) => present.get(id) && !round.excess.has(id))
    .map(([id, { latencySeconds, lowestLatencySeconds }]) => {
      // One that has never been judged counts as a little slow.
      const seconds = Math.min(latencySeconds || lowestLatencySeconds, 1.5 * round.meanLatencySeconds);
      return { id, pull: 1 / Math.max(seconds, SHORTEST_SECONDS) };
    });
  const pulls = sum(takers, ({ pull }) => pull);
  if (freed > 0) for (const { id, pull } of takers) weights.set(id, (present.get(id) ?? 0) + (freed * pull) / pulls);
  return weights;
}
