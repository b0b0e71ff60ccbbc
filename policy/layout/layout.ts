// This folder holds the arithmetic of layouts, and the decisions about a file's objects and copies.
//
// A layout says where a file's bytes go. It divides the file into regions. A region has a list of stripes, each of
// which is a number of bytes on one data server. One pass over that list is a round, and rounds repeat to the end of
// the region.
//
// Read on in file-layout.ts, which maps the stripes of one file to its objects. migration.ts plans a new layout for a
// file, redundancy.ts plans how to restore missing copies, arbitration.ts chooses between copies that differ, and
// restore.ts finds a file's objects again after the store was restored.

import { roundTo, sum } from '../numbers.js';

/** The unit of checksums. Stripes and region starts are multiples of it. */
export const BLOCK_BYTES = 4096;
export const MAX_STRIPE_BYTES = 1 << 30;
const MAX_REGIONS = 256;
export const MAX_STRIPES = 4096;

export type Copies = 1 | 2 | 3;

export interface Stripe {
  server: string;
  bytes: number;
  /**
   * The server of the second copy, if the file has one. If it is omitted, one is chosen when the file is placed.
   * `mirror` is the stored name for a copy other than the first.
   */
  mirror?: string | undefined;
  /** The server of the third copy, with the same rule. */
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

/** The inverse of `serversOf`: a stripe whose copies are on the given servers. */
export function stripeOn([server, mirror, secondMirror]: readonly string[], bytes: number): Stripe {
  if (server === undefined) throw new RangeError('a stripe needs a server');
  const stripe: Stripe = { server, bytes };
  if (mirror !== undefined) stripe.mirror = mirror;
  if (secondMirror !== undefined) stripe.secondMirror = secondMirror;
  return stripe;
}

export function roundBytes(region: { stripes: readonly { bytes: number }[] }): number {
  let total = 0;
  for (const stripe of region.stripes) total += stripe.bytes;
  return total;
}

/** Rounds to the nearest whole number of blocks, and at least one. It does not apply `MAX_STRIPE_BYTES`. */
export function wholeBlocks(bytes: number): number {
  return Math.max(BLOCK_BYTES, roundTo(bytes, BLOCK_BYTES));
}

/** Returns the reason why `regions` is not a valid layout, or undefined if it is valid. */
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
