import type { ServerReport } from '../../../policy/anu/tuning.js';
import { addTo, largest, median, sum } from '../../../policy/numbers.js';
import { PLACERS, type Knowledge, type Placer } from './placers.js';
import { ROUND_SECONDS, SPEEDS, Workload, type AnuSetup, type Arrivals } from './workload.js';

export interface RoundRecord {
  /** File sets that changed their server as the round began. */
  moves: number;
  /** The requests that arrived in the round, and their mean latency, however late they were answered. */
  requests: number;
  latencySeconds: number;
  /** The same mean for the servers of each speed; null if they had no request. */
  latencySecondsBySpeed: Record<number, number | null>;
}

export interface Run {
  policy: string;
  seed: number;
  requests: number;
  /** The mean over the second half of the run. */
  settledLatencySeconds: number;
  moves: number;
  rounds: RoundRecord[];
}

export interface AnuResult {
  setup: AnuSetup & { roundSeconds: number; seeds: number[] };
  /** Medians over the seeds. `versusPrescient` is taken seed by seed. */
  policies: {
    policy: string;
    settledLatencySeconds: number;
    versusPrescient: number;
    worstVersusPrescient: number;
    moves: number;
  }[];
  runs: Omit<Run, 'rounds'>[];
  /** Round by round, for the first seed. */
  timelines: Pick<Run, 'policy' | 'rounds'>[];
}

/** Requests and their summed latency, by server or by speed. */
class Latencies {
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

  /** 0 if there was no request. */
  meanAt(index: number): number {
    return (this.seconds[index] ?? 0) / (this.requests[index] ?? 0) || 0;
  }
}

/** First-in, first-out servers under one policy. A move costs nothing, and leaves queued requests where they are. */
class Cluster {
  readonly rounds: RoundRecord[] = [];
  readonly #freeAtSeconds: Float64Array;
  /** By round of completion: a server can only report requests that it has answered. */
  readonly #answered = new Map<number, Latencies>();
  #owners?: readonly number[];
  #past: Knowledge['past'];

  constructor(
    private readonly workload: Workload,
    private readonly placer: Placer,
    private readonly lastRound: number,
  ) {
    this.#freeAtSeconds = new Float64Array(workload.speeds.length);
  }

  run(arrivals: Arrivals): void {
    const { speeds, serviceSeconds } = this.workload;
    const owners = this.placer({ past: this.#past, future: arrivals.counts });
    const moves = this.#owners?.filter((owner, fileSet) => owner !== owners[fileSet]).length ?? 0;
    const bySpeed = new Latencies(largest(SPEEDS) + 1);
    arrivals.atSeconds.forEach((at, index) => {
      const server = owners[arrivals.fileSet[index] ?? 0] ?? 0;
      const done = Math.max(at, this.#freeAtSeconds[server] ?? 0) + (serviceSeconds[server] ?? 0);
      this.#freeAtSeconds[server] = done;
      bySpeed.add(speeds[server] ?? 0, done - at);
      this.#answeredIn(Math.min(this.lastRound, Math.floor(done / ROUND_SECONDS))).add(server, done - at);
    });
    this.#owners = owners;
    this.#past = { reports: this.#takeReports(this.rounds.length), counts: arrivals.counts };
    const requests = sum(bySpeed.requests);
    this.rounds.push({
      moves,
      requests,
      latencySeconds: sum(bySpeed.seconds) / requests || 0,
      latencySecondsBySpeed: Object.fromEntries(
        SPEEDS.slice(0, speeds.length).map((speed) => [speed, bySpeed.meanAt(speed) || null]),
      ),
    });
  }

  #answeredIn(round: number): Latencies {
    let answered = this.#answered.get(round);
    if (!answered) this.#answered.set(round, (answered = new Latencies(this.workload.speeds.length)));
    return answered;
  }

  #takeReports(round: number): ServerReport[] {
    const answered = this.#answeredIn(round);
    this.#answered.delete(round);
    return [...answered.requests].map((requests, server) => ({
      requests,
      meanLatencySeconds: answered.meanAt(server),
    }));
  }
}

/** Every policy meets the same requests. */
function runSeed(setup: AnuSetup, seed: number): Run[] {
  const workload = new Workload(setup, seed);
  const clusters = Object.entries(PLACERS).map(([policy, create]) => ({
    policy,
    cluster: new Cluster(workload, create(workload), setup.rounds),
  }));
  for (let round = 0; round < setup.rounds; round++) {
    const arrivals = workload.arrivals(round);
    for (const { cluster } of clusters) cluster.run(arrivals);
  }
  return clusters.map(({ policy, cluster: { rounds } }) => {
    const settled = rounds.slice(rounds.length >> 1);
    const seconds = sum(settled, (round) => round.requests * round.latencySeconds);
    return {
      policy,
      seed,
      requests: sum(rounds, (round) => round.requests),
      settledLatencySeconds: seconds / sum(settled, (round) => round.requests),
      moves: sum(rounds, (round) => round.moves),
      rounds,
    };
  });
}

export function simulateAnu(setup: AnuSetup, seeds: number[]): AnuResult {
  const runs = seeds.flatMap((seed) => runSeed(setup, seed));
  const runsOf = (policy: string): Run[] => runs.filter((run) => run.policy === policy);
  const prescient = runsOf('prescient');
  const policies = Object.keys(PLACERS).map((policy) => {
    const own = runsOf(policy);
    const ratios = own.map(
      (run, index) => run.settledLatencySeconds / (prescient[index]?.settledLatencySeconds ?? NaN),
    );
    return {
      policy,
      settledLatencySeconds: median(own.map((run) => run.settledLatencySeconds)),
      versusPrescient: median(ratios),
      worstVersusPrescient: Math.max(...ratios),
      moves: median(own.map((run) => run.moves)),
    };
  });
  return {
    setup: { ...setup, roundSeconds: ROUND_SECONDS, seeds },
    policies,
    runs: runs.map(({ rounds, ...run }) => run),
    timelines: runs.filter(({ seed }) => seed === seeds[0]).map(({ policy, rounds }) => ({ policy, rounds })),
  };
}
