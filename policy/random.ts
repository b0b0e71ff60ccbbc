/** A seeded generator for simulations and tests, never for secrets: a Weyl sequence through MurmurHash3's finaliser. */
export class Random {
  #state: number;

  constructor(seed: number) {
    this.#state = mix(seed);
  }

  /** A uniform number in (0, 1). It is never 0 or 1, so that logarithms and quotients stay finite. */
  next(): number {
    this.#state = (this.#state + 0x9e3779b9) | 0;
    return (mix(this.#state) + 0.5) / 2 ** 32;
  }

  /** A whole number from 0 to `count` − 1. */
  below(count: number): number {
    return Math.floor(this.next() * count);
  }

  exponential(mean: number): number {
    return -mean * Math.log(this.next());
  }

  /** `shape` must be above 1. With a shape of 2 or less, the variance is infinite. */
  pareto(mean: number, shape: number): number {
    return (mean * (shape - 1)) / shape / this.next() ** (1 / shape);
  }

  /** `cv` is the coefficient of variation: the standard deviation over the mean. */
  logNormal(mean: number, cv: number): number {
    const variance = Math.log(1 + cv ** 2);
    const normal = Math.sqrt(this.exponential(2)) * Math.cos(2 * Math.PI * this.next());
    return mean * Math.exp(normal * Math.sqrt(variance) - variance / 2);
  }
}

function mix(value: number): number {
  value = Math.imul(value ^ (value >>> 16), 0x85ebca6b);
  value = Math.imul(value ^ (value >>> 13), 0xc2b2ae35);
  return (value ^ (value >>> 16)) >>> 0;
}
