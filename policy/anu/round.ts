// One round's reports, and the paper's thresholding.
import { sum } from '../numbers.js';

/** What one server saw in one round. Latency must include the time spent queueing. Rounds should be equally long. */
export interface ServerReport {
  requests: number;
  meanLatencySeconds: number;
}

export interface Round {
  requests: number;
  /** The paper's L, weighted by requests. */
  meanLatencySeconds: number;
  /** Of the servers that had enough requests to be judged. */
  latencies: Map<string, number>;
  /** Their parts of all requests. */
  served: Map<string, number>;
  /** For each overloaded server, its latency over its threshold. */
  excess: Map<string, number>;
  /** Whether latency is high enough to be worth a move. */
  slow: boolean;
}

/** The paper's k: a server is overloaded above (1 + k) times the mean latency, or twice that if requests are even. */
const THRESHOLD = 0.5;
/** A server that reports fewer requests in a round is not judged. */
const MIN_REQUESTS = 20;
/** A server that answers faster than this is never overloaded, however it compares. */
const MIN_LATENCY_SECONDS = 0.002;
/** Requests are spread evenly if no server is further than this from an equal part of them. */
const EVEN = 0.25;

function isUsable({ requests, meanLatencySeconds }: ServerReport): boolean {
  return requests > 0 && meanLatencySeconds >= 0 && Number.isFinite(requests * meanLatencySeconds);
}

export function summarise(members: ReadonlyMap<string, number>, reports: ReadonlyMap<string, ServerReport>): Round {
  const valid = [...reports].filter(([id, report]) => members.has(id) && isUsable(report));
  const requests = sum(valid, ([, report]) => report.requests);
  const seconds = sum(valid, ([, report]) => report.requests * report.meanLatencySeconds);
  const meanLatencySeconds = requests > 0 ? seconds / requests : 0;
  const slow = meanLatencySeconds > MIN_LATENCY_SECONDS;
  const round: Round = {
    requests,
    meanLatencySeconds,
    slow,
    latencies: new Map(),
    served: new Map(),
    excess: new Map(),
  };
  // When equal servers are saturated, a few per cent more load doubles a queue. Moves would gain only those few per cent.
  const even =
    valid.length === members.size &&
    valid.every(([, own]) => Math.abs((own.requests * members.size) / requests - 1) <= EVEN);
  const factor = (1 + THRESHOLD) * (even ? 2 : 1);
  for (const [id, { requests: own, meanLatencySeconds: latency }] of valid) {
    if (own < MIN_REQUESTS) continue;
    round.latencies.set(id, latency);
    round.served.set(id, own / requests);
    // A server with most of the requests is the mean, and could never exceed it: hold it against the others too.
    const others = requests - own >= MIN_REQUESTS ? (seconds - own * latency) / (requests - own) : Infinity;
    const limit = Math.max(MIN_LATENCY_SECONDS, factor * Math.min(meanLatencySeconds, 2 * others));
    if (latency > limit) round.excess.set(id, latency / limit);
  }
  return round;
}
