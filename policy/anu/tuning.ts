// The delegate's round: Wu and Burns, §4 and §6, with guards for a running cluster.
import { type AnuMap, rescale, shares } from './map.js';
import { judge, type Search } from './search.js';

/** What one server saw in one round. Latency must include the time spent queueing. Rounds should be equally long. */
export interface ServerReport {
  requests: number;
  meanLatencySeconds: number;
}

export interface TuningOptions {
  /** The paper's k: a server is overloaded above (1 + k) times the mean latency. */
  threshold: number;
  /** A server that reports fewer requests in a round is not judged. */
  minRequests: number;
  /** A server that answers faster than this is never overloaded, however it compares. */
  minLatencySeconds: number;
  /** After this many changes in a row that do not lower the mean latency, go back to the best map and rest. */
  patience: number;
}

export const DEFAULT_TUNING: TuningOptions = { threshold: 0.5, minRequests: 20, minLatencySeconds: 0.002, patience: 8 };

interface History {
  latencySeconds: number;
  lowestLatencySeconds: number;
  /** Rounds in a row that it has been overloaded. */
  overloadedRounds: number;
  justShrunk: boolean;
  /** Rounds that it has had no share while it might have helped, and how often it has been given one again. */
  missedRounds: number;
  recalls: number;
}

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

/** Latency that fell by less than this is steady. Clients that wait for each answer overload a server steadily. */
const STEADY = 0.9;
/** This many times over the threshold is not noise, so it needs no second round to confirm it. */
const BEYOND_DOUBT = 2;
/** Of an equal share: less than this is rounded to nothing, and this much is given to a server that is recalled. */
const [SMALLEST_SHARE, RECALL_SHARE] = [0.05, 0.25];
const FIRST_RECALL_ROUNDS = 4;

/** One round. It changes none of its arguments. Reports of servers that are not in the map are ignored. */
export function tune(
  map: AnuMap,
  reports: ReadonlyMap<string, ServerReport>,
  previous: TuningState | undefined,
  overrides: Partial<TuningOptions> = {},
): TuningResult {
  const options = { ...DEFAULT_TUNING, ...overrides };
  const present = shares(map);
  const round = summarise(present, reports, options);
  const servers = remember(present, round, previous);
  const finish = (next: AnuMap, search: Search | undefined, reason: string): TuningResult => ({
    map: next,
    changed: next !== map,
    state: { servers, search },
    idle: [...shares(next)].filter(([, share]) => share === 0).map(([id]) => id),
    meanLatencySeconds: round.meanLatencySeconds,
    reason,
  });
  if (round.latencies.size === 0) return finish(map, previous?.search, 'too few requests to judge');

  const { search, verdict } = judge(previous?.search, map, round, options.patience);
  if (verdict === 'rest') return finish(map, search, 'no better map was found; resting until the load changes');
  if (verdict === 'return') return finish(search.map, search, 'the last changes did not help; back to the best map');

  const shrunk = [...round.excess.keys()].filter((id) => present.get(id) && mayShrink(id, round, previous));
  const recalled = [...servers].filter(
    ([, { missedRounds, recalls }]) => missedRounds >= FIRST_RECALL_ROUNDS << recalls,
  );
  if (shrunk.length + recalled.length === 0) {
    return finish(
      map,
      search,
      round.excess.size > 0 ? 'waiting to see if an overload lasts' : 'no server is overloaded',
    );
  }
  const weights = topOff(present, shrunk, round);
  for (const [id, history] of servers) history.justShrunk = shrunk.includes(id);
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

export interface Round {
  requests: number;
  meanLatencySeconds: number;
  /** Of the servers that had enough requests to be judged. */
  latencies: Map<string, number>;
  /** For each overloaded server, its latency over its threshold. */
  excess: Map<string, number>;
  /** Whether latency is high enough to be worth a move. */
  slow: boolean;
}

/** Thresholding. */
function summarise(
  members: Map<string, number>,
  reports: ReadonlyMap<string, ServerReport>,
  options: TuningOptions,
): Round {
  const valid = [...reports].filter(
    ([id, report]) => members.has(id) && report.requests > 0 && Number.isFinite(report.meanLatencySeconds),
  );
  const requests = valid.reduce((sum, [, report]) => sum + report.requests, 0);
  const seconds = valid.reduce((sum, [, report]) => sum + report.requests * report.meanLatencySeconds, 0);
  const meanLatencySeconds = requests > 0 ? seconds / requests : 0;
  const [latencies, excess] = [new Map<string, number>(), new Map<string, number>()];
  for (const [id, { requests: own, meanLatencySeconds: latency }] of valid) {
    if (own < options.minRequests) continue;
    latencies.set(id, latency);
    // A server with most of the requests is the mean, and could never exceed it: hold it against the others too.
    const others = requests - own >= options.minRequests ? (seconds - own * latency) / (requests - own) : Infinity;
    const limit = Math.max(
      options.minLatencySeconds,
      (1 + options.threshold) * Math.min(meanLatencySeconds, 2 * others),
    );
    if (latency > limit) excess.set(id, latency / limit);
  }
  return { requests, meanLatencySeconds, latencies, excess, slow: meanLatencySeconds > options.minLatencySeconds };
}

function remember(present: Map<string, number>, round: Round, previous: TuningState | undefined): Map<string, History> {
  const servers = new Map<string, History>();
  for (const [id, share] of present) {
    const old = previous?.servers.get(id);
    const latencySeconds = round.latencies.get(id) ?? 0;
    const lowestLatencySeconds = Math.min(old?.lowestLatencySeconds ?? Infinity, latencySeconds || Infinity);
    // Growth is in proportion, so a share of 0 would last for ever, even if one bad moment caused it.
    const mightHelp = lowestLatencySeconds === Infinity || lowestLatencySeconds < round.meanLatencySeconds;
    servers.set(id, {
      latencySeconds,
      lowestLatencySeconds,
      overloadedRounds: round.excess.has(id) ? (old?.overloadedRounds ?? 0) + 1 : 0,
      justShrunk: false,
      missedRounds: share === 0 && round.slow && mightHelp ? (old?.missedRounds ?? 0) + 1 : 0,
      recalls: old?.recalls ?? 0,
    });
  }
  return servers;
}

/** Divergent tuning: leave a server alone while its latency falls. A new delegate cannot tell, and skips the rule. */
function mayShrink(id: string, round: Round, previous: TuningState | undefined): boolean {
  const old = previous?.servers.get(id);
  if (!old) return true;
  if ((round.latencies.get(id) ?? 0) < STEADY * old.latencySeconds) return false;
  return old.overloadedRounds > 0 || (round.excess.get(id) ?? 0) > BEYOND_DOUBT;
}

/** Top-off tuning: only overloaded servers are scaled, and the others grow to restore half occupancy. */
function topOff(present: Map<string, number>, shrunk: string[], round: Round): Map<string, number> {
  const weights = new Map(present);
  for (const id of shrunk) {
    const factor = Math.max(0.3, 0.8 / Math.sqrt(round.excess.get(id) ?? 1));
    const share = (present.get(id) ?? 0) * factor;
    weights.set(id, share < SMALLEST_SHARE / present.size ? 0 : share);
  }
  return weights;
}
