// The servers and the synthetic requests of the ANU paper's experiment (its section 7.2).

import { at } from '../../../policy/assert.js';
import { addTo, sum } from '../../../policy/numbers.js';
import { Random } from '../../../policy/random.js';

export interface AnuSetup {
  /** The number of servers. Their speeds repeat `SPEEDS`. */
  servers: number;
  fileSets: number;
  /** The number of tuning periods. The flag and the JSON output call a period a round. */
  rounds: number;
  /** The offered load, as a fraction of the capacity of all servers. The paper does not give its value. */
  load: number;
  /**
   * The shape of the Pareto distribution of the gaps between a file set's requests. The paper does not give its value.
   */
  paretoShape: number;
}

export const PAPER_SETUP: AnuSetup = { servers: 5, fileSets: 50, rounds: 100, load: 0.5, paretoShape: 1.5 };
/** The relative speeds of the paper's five servers. */
export const SPEEDS = [1, 3, 5, 7, 9];
export const PERIOD_SECONDS = 120;
/** The paper has 73,614 requests in 200 minutes on five servers. */
const REQUESTS_PER_SECOND_AND_SERVER = 73_614 / (200 * 60) / 5;
/** A file set's weight, which sets its request rate, is drawn from 1 to this. */
const MAX_WEIGHT = 100;

/** One period's requests, in order of arrival. */
export interface Arrivals {
  /** For each request, its time. */
  atSeconds: Float64Array;
  /** For each request, the index of its file set. */
  fileSet: Uint32Array;
  /** For each file set, the number of its requests. */
  counts: Float64Array;
}

export class Workload {
  /** The name of each file set. */
  readonly names: string[];
  /** For each server, the time that it takes for any request. */
  readonly serviceSeconds: number[];
  readonly speeds: number[];
  readonly #random: Random;
  /** One source of requests for each file set. */
  readonly #sources: { meanGapSeconds: number; nextSeconds: number }[];

  constructor(
    private readonly setup: AnuSetup,
    seed: number,
  ) {
    this.#random = new Random(seed);
    const rate = REQUESTS_PER_SECOND_AND_SERVER * setup.servers;
    this.speeds = Array.from({ length: setup.servers }, (_, index) => at(SPEEDS, index % SPEEDS.length));
    const secondsAtSpeedOne = (setup.load * sum(this.speeds)) / rate;
    this.serviceSeconds = this.speeds.map((speed) => secondsAtSpeedOne / speed);
    this.names = Array.from({ length: setup.fileSets }, (_, index) => `seed-${seed}/set-${index}`);
    const weights = this.names.map(() => 1 + (MAX_WEIGHT - 1) * this.#random.next());
    const total = sum(weights);
    this.#sources = weights.map((weight) => {
      const meanGapSeconds = total / weight / rate;
      return { meanGapSeconds, nextSeconds: this.#random.next() * meanGapSeconds };
    });
  }

  /** This must be called once for each period, in order. */
  arrivals(period: number): Arrivals {
    const { fileSets, paretoShape } = this.setup;
    const start = period * PERIOD_SECONDS;
    const counts = new Float64Array(fileSets);
    // Each request's microsecond and file set are packed into one number, so that a fast native sort can order them.
    const keys: number[] = [];
    this.#sources.forEach((source, index) => {
      while (source.nextSeconds < start + PERIOD_SECONDS) {
        keys.push(Math.floor((source.nextSeconds - start) * 1e6) * fileSets + index);
        addTo(counts, index, 1);
        source.nextSeconds += this.#random.pareto(source.meanGapSeconds, paretoShape);
      }
    });
    const sorted = Float64Array.from(keys).sort();
    return {
      atSeconds: sorted.map((key) => start + Math.floor(key / fileSets) / 1e6),
      fileSet: new Uint32Array(sorted.map((key) => key % fileSets)),
      counts,
    };
  }
}
