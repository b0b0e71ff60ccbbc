import { scramble } from '../pattern.js';

export const MAX_SHUFFLED = 2 ** 31;

/** Returns a function from each position to its number in a random permutation of 0 to `count` - 1. Needs no table. */
export function shuffle(count: number, seed: number): (position: number) => number {
  const bits = Math.max(2, Math.ceil(Math.log2(count)));
  const mask = 2 ** bits - 1;
  const keys = [1, 2, 3, 4].map((step) => scramble(scramble(seed) + step));
  return (position) => {
    let value = position;
    // Each step is a bijection of the numbers of `bits` bits, so applying the steps again and again must lead back to a
    // number below `count`. This is known as cycle walking.
    do {
      for (const key of keys) {
        value = (Math.imul(value, 0x9e3779b1) + key) & mask;
        value ^= value >>> (bits >> 1);
      }
    } while (value >= count);
    return value;
  };
}
