// Summarises the servers' reports for one tuning period, and finds the overloaded servers by the paper's thresholding.

import { sum } from '../numbers.js';

/**
 * What one server measured in one period. Latency must include the time spent queueing. Periods should be equally long.
 */
export interface ServerReport {
  requests: number;
  meanLatencySeconds: number;
}

export interface PeriodSummary {
  requests: number;
  /** The paper's L, weighted by requests. */
  meanLatencySeconds: number;
  /** The mean latency of each server that had enough requests to be assessed. */
  latencies: Map<string, number>;
  /** For the same servers, the fraction of all requests that each one served. */
  served: Map<string, number>;
  /** For each overloaded server, its latency divided by its threshold. */
  excess: Map<string, number>;
  /** Whether the mean latency is high enough to be worth moving file sets. */
  slow: boolean;
}

/** The paper's k: a server is overloaded above (1 + k) times the mean latency. */
const THRESHOLD = 0.5;
/** A server that reports fewer requests in a period is not assessed. */
const MIN_REQUESTS = 20;
/** A server that answers faster than this is never overloaded, however it compares with the others. */
const MIN_LATENCY_SECONDS = 0.002;
/** Requests are spread evenly if no server's count differs from an equal part by more than this fraction. */
const EVEN_TOLERANCE = 0.25;
/**
 * The threshold is this many times as high while requests are spread evenly. When equal servers are saturated, a few
 * per cent more load doubles a queue, and moving file sets would gain only those few per cent.
 */
const EVEN_THRESHOLD_FACTOR = 2;
/**
 * A server with most of the requests dominates the mean, and could never exceed it. So a server is also compared with
 * this multiple of the other servers' mean.
 */
const OTHERS_FACTOR = 2;

function isUsable({ requests, meanLatencySeconds }: ServerReport): boolean {
  return requests > 0 && meanLatencySeconds >= 0 && Number.isFinite(requests * meanLatencySeconds);
}

export function summarisePeriod(
  members: ReadonlyMap<string, number>,
  reports: ReadonlyMap<string, ServerReport>,
): PeriodSummary {
  const valid = [...reports].filter(([id, report]) => members.has(id) && isUsable(report));
  const requests = sum(valid, ([, report]) => report.requests);
  const seconds = sum(valid, ([, report]) => report.requests * report.meanLatencySeconds);
  const meanLatencySeconds = requests > 0 ? seconds / requests : 0;
  const period: PeriodSummary = {
    requests,
    meanLatencySeconds,
    slow: meanLatencySeconds > MIN_LATENCY_SECONDS,
    latencies: new Map(),
    served: new Map(),
    excess: new Map(),
  };
  const even =
    valid.length === members.size &&
    valid.every(([, report]) => Math.abs((report.requests * members.size) / requests - 1) <= EVEN_TOLERANCE);
  const factor = (1 + THRESHOLD) * (even ? EVEN_THRESHOLD_FACTOR : 1);
  for (const [id, { requests: ownRequests, meanLatencySeconds: latency }] of valid) {
    if (ownRequests < MIN_REQUESTS) continue;
    period.latencies.set(id, latency);
    period.served.set(id, ownRequests / requests);
    const otherRequests = requests - ownRequests;
    const othersLatency = otherRequests >= MIN_REQUESTS ? (seconds - ownRequests * latency) / otherRequests : Infinity;
    const limit = Math.max(MIN_LATENCY_SECONDS, factor * Math.min(meanLatencySeconds, OTHERS_FACTOR * othersLatency));
    if (latency > limit) period.excess.set(id, latency / limit);
  }
  return period;
}
