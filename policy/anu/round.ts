// One round's reports, and the paper's thresholding.
import type { ServerReport, TuningOptions } from './tuning.js';

export interface Round {
  requests: number;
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

/** Requests are spread evenly if no server is further than this from an equal part of them. */
const EVEN = 0.25;

function isUsable({ requests, meanLatencySeconds }: ServerReport): boolean {
  return requests > 0 && meanLatencySeconds >= 0 && Number.isFinite(requests * meanLatencySeconds);
}

export function summarise(
  members: ReadonlyMap<string, number>,
  reports: ReadonlyMap<string, ServerReport>,
  options: TuningOptions,
): Round {
  const valid = [...reports].filter(([id, report]) => members.has(id) && isUsable(report));
  const requests = valid.reduce((sum, [, report]) => sum + report.requests, 0);
  const seconds = valid.reduce((sum, [, report]) => sum + report.requests * report.meanLatencySeconds, 0);
  const meanLatencySeconds = requests > 0 ? seconds / requests : 0;
  const slow = meanLatencySeconds > options.minLatencySeconds;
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
  const factor = (1 + options.threshold) * (even ? 2 : 1);
  for (const [id, { requests: own, meanLatencySeconds: latency }] of valid) {
    if (own < options.minRequests) continue;
    round.latencies.set(id, latency);
    round.served.set(id, own / requests);
    // A server with most of the requests is the mean, and could never exceed it: hold it against the others too.
    const others = requests - own >= options.minRequests ? (seconds - own * latency) / (requests - own) : Infinity;
    const limit = Math.max(options.minLatencySeconds, factor * Math.min(meanLatencySeconds, 2 * others));
    if (latency > limit) round.excess.set(id, latency / limit);
  }
  return round;
}
