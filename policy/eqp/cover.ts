// Chooses the smallest set of servers that together sustain a given load.

import { clamp, sum } from '../numbers.js';

export interface Rated {
  /** The requests per second that the server can sustain. */
  rate: number;
}

export function capacityOf(servers: readonly Rated[]): number {
  return sum(servers, ({ rate }) => rate);
}

/**
 * Returns the fewest candidates, but no fewer than `atLeast`, whose rates add up to `need`. If no set is enough, it
 * returns all of them. Among the sets of that size, it prefers candidates that come early in the list.
 */
export function smallestCover<Server extends Rated>(
  candidates: readonly Server[],
  need: number,
  atLeast: number,
): Server[] {
  const fastest = candidates.toSorted((a, b) => b.rate - a.rate);
  let count = clamp(atLeast, 0, fastest.length);
  while (count < fastest.length && capacityOf(fastest.slice(0, count)) < need) count++;
  const chosen: Server[] = [];
  for (const candidate of candidates) {
    const places = count - chosen.length;
    if (places === 0) break;
    const rank = fastest.indexOf(candidate);
    fastest.splice(rank, 1);
    // The fastest remaining candidates can always be taken. A slower one can if the fastest make up the difference.
    if (rank < places || capacityOf([...chosen, candidate, ...fastest.slice(0, places - 1)]) >= need)
      chosen.push(candidate);
  }
  return chosen;
}
