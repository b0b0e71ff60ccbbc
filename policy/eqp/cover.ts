import { clamp, sum } from '../numbers.js';

export interface Rated {
  /** Requests a second that it sustains. */
  rate: number;
}

export function capacityOf(servers: readonly Rated[]): number {
  return sum(servers, ({ rate }) => rate);
}

/**
 * The fewest of `candidates`, but `atLeast` of them, whose rates add up to `need`; all of them if none do.
 * Among sets of that size it prefers candidates that come early.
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
    // One of the fastest that are left always fits; another does if the fastest can make up for it.
    if (rank < places || capacityOf([...chosen, candidate, ...fastest.slice(0, places - 1)]) >= need)
      chosen.push(candidate);
  }
  return chosen;
}
