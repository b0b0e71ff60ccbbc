import { roundTo, sum } from './numbers.js';

/** The unit of checksums. Stripes and region starts are multiples of it. */
export const BLOCK_BYTES = 4096;
export const MAX_STRIPE_BYTES = 1 << 30;
const MAX_REGIONS = 256;
export const MAX_STRIPES = 4096;

export type Copies = 1 | 2 | 3;

export interface Stripe {
  server: string;
  bytes: number;
  /** Where the second copy goes, if the file has two. Left out, placement chooses. */
  mirror?: string | undefined;
  /** Likewise for a third copy. */
  secondMirror?: string | undefined;
}

/** From `start` up to the next region's start, the file repeats one round of `stripes`. */
export interface Region {
  start: number;
  stripes: Stripe[];
}

/** The servers of a stripe's copies, in order. */
export function serversOf({ server, mirror, secondMirror }: Stripe): string[] {
  return [server, mirror, secondMirror].filter((id) => id !== undefined);
}

export function stripeOn([server, mirror, secondMirror]: readonly string[], bytes: number): Stripe {
  if (server === undefined) throw new RangeError('a stripe needs a server');
  return {
    server,
    bytes,
    ...(mirror !== undefined && { mirror }),
    ...(secondMirror !== undefined && { secondMirror }),
  };
}

export function roundBytes(region: { stripes: readonly { bytes: number }[] }): number {
  let total = 0;
  for (const stripe of region.stripes) total += stripe.bytes;
  return total;
}

/** The nearest size that a stripe can have, but for its upper limit. */
export function wholeBlocks(bytes: number): number {
  return Math.max(BLOCK_BYTES, roundTo(bytes, BLOCK_BYTES));
}

/** Says why `regions` are no valid layout, or returns undefined if they are one. */
export function layoutProblem(regions: readonly Region[]): string | undefined {
  if (regions[0]?.start !== 0) return 'the first region must start at 0';
  if (regions.length > MAX_REGIONS) return `a layout has at most ${MAX_REGIONS} regions`;
  if (sum(regions, ({ stripes }) => stripes.length) > MAX_STRIPES) {
    return `a layout has at most ${MAX_STRIPES} stripes`;
  }
  let previousStart = -1;
  for (const { start, stripes } of regions) {
    if (start <= previousStart || start % BLOCK_BYTES !== 0) return 'regions must start at rising multiples of 4 KiB';
    if (stripes.length === 0) return 'at least one server must have a stripe above 0';
    const bad = stripes.find(({ bytes }) => bytes <= 0 || bytes % BLOCK_BYTES !== 0 || bytes > MAX_STRIPE_BYTES);
    if (bad) return `a stripe must be a multiple of 4 KiB, up to 1 GiB, but ${bad.server} has ${bad.bytes} bytes`;
    previousStart = start;
  }
  return undefined;
}
