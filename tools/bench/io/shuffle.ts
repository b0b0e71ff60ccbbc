import { scramble } from '../pattern.js';

export const MAX_SHUFFLED = 2 ** 31;

/** A random order of 0 to `count` - 1 that takes no memory: the function gives the number at each position. */
export function shuffle(count: number, seed: number): (position: number) => number {
  const bits = Math.max(2, Math.ceil(Math.log2(count)));
  const mask = 2 ** bits - 1;
  const keys = [1, 2, 3, 4].map((round) => scramble(scramble(seed) + round));
  return (position) => {
    let value = position;
    // Each step is a bijection of numbers of that many bits, so repeating it leads back below `count`.
    do {
      for (const key of keys) {
        value = (Math.imul(value, 0x9e3779b1) + key) & mask;
        value ^= value >>> (bits >> 1);
      }
    } while (value >= count);
    return value;
  };
}
