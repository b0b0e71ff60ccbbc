// The ANU paper's experiment: servers of unequal speed serve the requests of workload.ts, once under each policy of
// placers.ts. A policy may move file sets between servers at the start of each tuning period. The result compares the
// policies' latencies and their numbers of moves, and report.ts prints it. Its JSON fields call a period a round.

import type { ServerReport } from '../../../policy/anu/tuning.js';
import { at } from '../../../policy/assert.js';
import { addTo, largest, median, sum } from '../../../policy/numbers.js';
import { PLACERS, type Placer, type PlacerInput } from './placers.js';
import { PERIOD_SECONDS, SPEEDS, Workload, type AnuSetup, type Arrivals } from './workload.js';

export interface PeriodRecord {
  /** The number of file sets that changed their server when the period began. */
  moves: number;
  /** The number of requests that arrived in the period. */
  requests: number;
  /** The mean latency of those requests, however late they were answered. */
  latencySeconds: number;
  /** The same mean for the servers of each speed, or null if they had no request. */
  latencySecondsBySpeed: Record<number, number | null>;
}

/** The result of one policy with one seed. */
export interface Run {
  policy: string;
  seed: number;
  requests: number;
  /** The mean latency over the second half of the run, when tuning has had time to converge. */
  settledLatencySeconds: number;
  moves: number;
  rounds: PeriodRecord[];
}

export interface AnuResult {
  setup: AnuSetup & { roundSeconds: number; seeds: number[] };
  /** Each policy's medians over the seeds. */
  policies: {
    policy: string;
    settledLatencySeconds: number;
    /** The latency divided by that of the prescient placer with the same seed. */
    versusPrescient: number;
    worstVersusPrescient: number;
    moves: number;
  }[];
  runs: Omit<Run, 'rounds'>[];
  /** Each policy's record of every period, for the first seed. */
  timelines: Pick<Run, 'policy' | 'rounds'>[];
}

/** The number of requests and their total latency, for each server or for each speed. */
class LatencyTotals {
  readonly requests: Float64Array;
  readonly seconds: Float64Array;

  constructor(length: number) {
    this.requests = new Float64Array(length);
    this.seconds = new Float64Array(length);
  }

  add(index: number, latencySeconds: number): void {
    addTo(this.requests, index, 1);
    addTo(this.seconds, index, latencySeconds);
  }

  /** The mean is 0 if there was no request. */
  meanAt(index: number): number {
    const requests = at(this.requests, index);
    return requests > 0 ? at(this.seconds, index) / requests : 0;
  }
}

/** First-in, first-out servers under one policy. A move costs nothing, and leaves queued requests where they are. */
class Cluster {
  readonly periods: PeriodRecord[] = [];
  /** `freeAtSeconds` is the time at which the server's queue becomes empty. */
  readonly #servers: { speed: number; serviceSeconds: number; freeAtSeconds: number }[];
  /**
   * Each server's totals, by the period in which the requests finish. A server can report only what it has answered.
   */
  readonly #answered = new Map<number, LatencyTotals>();
  #owners?: readonly number[];
  #past: PlacerInput['past'];

  constructor(
    { speeds, serviceSeconds }: Workload,
    private readonly placer: Placer,
    private readonly periodCount: number,
  ) {
    this.#servers = speeds.map((speed, index) => ({
      speed,
      serviceSeconds: at(serviceSeconds, index),
      freeAtSeconds: 0,
    }));
  }

  runPeriod(arrivals: Arrivals): void {
    const owners = this.placer({ past: this.#past, future: arrivals.counts });
    const moves = this.#owners ? this.#owners.filter((owner, fileSet) => owner !== owners[fileSet]).length : 0;
    const bySpeed = new LatencyTotals(largest(SPEEDS) + 1);
    arrivals.atSeconds.forEach((arrivalSeconds, request) => {
      const owner = at(owners, at(arrivals.fileSet, request));
      const server = at(this.#servers, owner);
      const doneSeconds = Math.max(arrivalSeconds, server.freeAtSeconds) + server.serviceSeconds;
      server.freeAtSeconds = doneSeconds;
      bySpeed.add(server.speed, doneSeconds - arrivalSeconds);
      // All requests that finish after the end of the run share one entry, which is never reported.
      const donePeriod = Math.min(this.periodCount, Math.floor(doneSeconds / PERIOD_SECONDS));
      this.#answeredIn(donePeriod).add(owner, doneSeconds - arrivalSeconds);
    });
    this.#owners = owners;
    this.#past = { reports: this.#takeReports(this.periods.length), counts: arrivals.counts };
    const requests = sum(bySpeed.requests);
    this.periods.push({
      moves,
      requests,
      latencySeconds: requests > 0 ? sum(bySpeed.seconds) / requests : 0,
      latencySecondsBySpeed: Object.fromEntries(
        SPEEDS.slice(0, this.#servers.length).map((speed) => [speed, bySpeed.meanAt(speed) || null]),
      ),
    });
  }

  #answeredIn(period: number): LatencyTotals {
    let answered = this.#answered.get(period);
    if (!answered) {
      answered = new LatencyTotals(this.#servers.length);
      this.#answered.set(period, answered);
    }
    return answered;
  }

  #takeReports(period: number): ServerReport[] {
    const answered = this.#answeredIn(period);
    this.#answered.delete(period);
    return [...answered.requests].map((requests, server) => ({
      requests,
      meanLatencySeconds: answered.meanAt(server),
    }));
  }
}

/** Runs every policy on the same requests. */
function runSeed(setup: AnuSetup, seed: number): Run[] {
  const workload = new Workload(setup, seed);
  const clusters = Object.entries(PLACERS).map(([policy, create]) => ({
    policy,
    cluster: new Cluster(workload, create(workload), setup.rounds),
  }));
  for (let period = 0; period < setup.rounds; period++) {
    const arrivals = workload.arrivals(period);
    for (const { cluster } of clusters) cluster.runPeriod(arrivals);
  }
  return clusters.map(({ policy, cluster: { periods } }) => {
    const secondHalf = periods.slice(Math.floor(periods.length / 2));
    const seconds = sum(secondHalf, (period) => period.requests * period.latencySeconds);
    return {
      policy,
      seed,
      requests: sum(periods, (period) => period.requests),
      settledLatencySeconds: seconds / sum(secondHalf, (period) => period.requests),
      moves: sum(periods, (period) => period.moves),
      rounds: periods,
    };
  });
}

export function simulateAnu(setup: AnuSetup, seeds: number[]): AnuResult {
  const runs = seeds.flatMap((seed) => runSeed(setup, seed));
  const runsOf = (policy: string): Run[] => runs.filter((run) => run.policy === policy);
  const prescient = runsOf('prescient');
  const policies = Object.keys(PLACERS).map((policy) => {
    const own = runsOf(policy);
    const ratios = own.map((run, index) => run.settledLatencySeconds / at(prescient, index).settledLatencySeconds);
    return {
      policy,
      settledLatencySeconds: median(own.map((run) => run.settledLatencySeconds)),
      versusPrescient: median(ratios),
      worstVersusPrescient: Math.max(...ratios),
      moves: median(own.map((run) => run.moves)),
    };
  });
  return {
    setup: { ...setup, roundSeconds: PERIOD_SECONDS, seeds },
    policies,
    runs: runs.map(({ rounds, ...run }) => run),
    timelines: runs.filter(({ seed }) => seed === seeds[0]).map(({ policy, rounds }) => ({ policy, rounds })),
  };
}
