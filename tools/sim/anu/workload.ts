import { addTo, sum } from '../../../policy/numbers.js';
import { Random } from '../../../policy/random.js';

export interface AnuSetup {
  /** Their speeds repeat `SPEEDS`. */
  servers: number;
  fileSets: number;
  rounds: number;
  /** Offered work over the capacity of all servers. The paper does not give it. */
  load: number;
  /** Of the gaps between a file set's requests. The paper does not give it. */
  paretoShape: number;
}

export const PAPER_SETUP: AnuSetup = { servers: 5, fileSets: 50, rounds: 100, load: 0.5, paretoShape: 1.5 };
/** Of the paper's five servers. */
export const SPEEDS = [1, 3, 5, 7, 9];
export const ROUND_SECONDS = 120;
/** The paper has 73,614 requests in 200 minutes on five servers. */
const REQUESTS_PER_SECOND_AND_SERVER = 73_614 / (200 * 60) / 5;

/** One round's requests, in order of arrival. */
export interface Arrivals {
  atSeconds: Float64Array;
  fileSet: Uint32Array;
  /** Requests of each file set. */
  counts: Float64Array;
}

/** The synthetic workload of the paper's §7.2. */
export class Workload {
  readonly names: string[];
  /** Each request takes this long on each server. */
  readonly serviceSeconds: number[];
  readonly speeds: number[];
  readonly #random: Random;
  readonly #sources: { meanGapSeconds: number; nextSeconds: number }[];

  constructor(
    private readonly setup: AnuSetup,
    seed: number,
  ) {
    const random = (this.#random = new Random(seed));
    const rate = REQUESTS_PER_SECOND_AND_SERVER * setup.servers;
    this.speeds = Array.from({ length: setup.servers }, (_, index) => SPEEDS[index % SPEEDS.length] ?? 1);
    const secondsAtSpeedOne = (setup.load * sum(this.speeds)) / rate;
    this.serviceSeconds = this.speeds.map((speed) => secondsAtSpeedOne / speed);
    this.names = Array.from({ length: setup.fileSets }, (_, index) => `seed-${seed}/set-${index}`);
    const weights = this.names.map(() => 1 + 99 * random.next());
    const total = sum(weights);
    this.#sources = weights.map((weight) => {
      const meanGapSeconds = total / weight / rate;
      return { meanGapSeconds, nextSeconds: random.next() * meanGapSeconds };
    });
  }

  /** Rounds must be asked for in order. */
  arrivals(round: number): Arrivals {
    const { fileSets, paretoShape } = this.setup;
    const start = round * ROUND_SECONDS;
    const counts = new Float64Array(fileSets);
    // The microsecond and the file set share one number, so that a native sort can order them.
    const keys: number[] = [];
    this.#sources.forEach((source, index) => {
      while (source.nextSeconds < start + ROUND_SECONDS) {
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
