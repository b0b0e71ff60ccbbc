// A shape gives one stripe size for each tier of equally fast devices, with the fastest tier first. The search works on
// shapes, so that its effort does not grow with the number of servers, and noise in a probe does not show in the
// layout.

import { at } from '../assert.js';
import type { Cost } from '../costs.js';
import { BLOCK_BYTES, wholeBlocks } from '../layout/layout.js';
import { floorTo, roundTo, sum } from '../numbers.js';

export type Shape = number[];

export interface TierCost extends Cost {
  servers: number;
}

/** Larger stripes gain nothing, and need a very large file to even out. */
export const MAX_PLANNED_STRIPE_BYTES = 16 << 20;

const BISECTION_STEPS = 40;
/** Whole units cannot express rates that are within this factor, so the slowest tier then gets this many units. */
const CLOSE_RATE_UNITS = 3;
/** A number of units is rounded up if it is within this much of the next whole number, and otherwise down. */
const ROUND_UP_MARGIN = 0.3;

/**
 * Returns stripes that all take equally long, α included, and add up to `roundBytes` as nearly as whole blocks allow.
 */
function equalTimeShape(tiers: readonly TierCost[], roundBytes: number): Shape {
  const bytesWithin = (tier: TierCost, seconds: number): number =>
    Math.max(0, seconds - tier.alphaSeconds) * tier.bytesPerSecond;
  let low = 0;
  let high = Math.min(...tiers.map((tier) => tier.alphaSeconds + roundBytes / tier.bytesPerSecond));
  for (let step = 0; step < BISECTION_STEPS; step++) {
    const middle = (low + high) / 2;
    if (sum(tiers, (tier) => tier.servers * bytesWithin(tier, middle)) < roundBytes) low = middle;
    else high = middle;
  }
  const shape = tiers.map((tier) => floorTo(bytesWithin(tier, high), BLOCK_BYTES));
  // The bytes that rounding has dropped go to the fastest tiers.
  let missing = roundBytes - sum(tiers.entries(), ([index, { servers }]) => servers * at(shape, index));
  return tiers.map(({ servers }, index) => {
    const extra = Math.max(0, floorTo(missing / servers, BLOCK_BYTES));
    missing -= extra * servers;
    return at(shape, index) + extra;
  });
}

/**
 * Returns stripes of whole units, in proportion to each tier's rate of units. A `skew` above 1 favours the fast tiers.
 */
function wholeUnitShape(tiers: readonly TierCost[], unitBytes: number, skew = 1): Shape {
  const rates = tiers.map((tier) => (tier.alphaSeconds + unitBytes / tier.bytesPerSecond) ** -skew);
  const fastest = Math.max(...rates);
  const maxUnits = MAX_PLANNED_STRIPE_BYTES / unitBytes;
  const slowest = Math.min(...rates.filter((rate) => fastest / rate <= maxUnits));
  const slowestUnits = fastest > slowest && fastest / slowest < CLOSE_RATE_UNITS ? CLOSE_RATE_UNITS : 1;
  return rates.map((rate) => Math.floor((rate / slowest) * slowestUnits + ROUND_UP_MARGIN) * unitBytes);
}

/** Yields the starting points of the search for requests of one size, the most promising first. */
export function* startingShapes(tiers: readonly TierCost[], requestBytes: number): Generator<Shape> {
  const request = wholeBlocks(requestBytes);
  const requestDividedBy = (divisor: number): number => wholeBlocks(request / divisor);
  // Each request goes to one server, and pays one α.
  yield wholeUnitShape(tiers, request);
  // Each request goes to all servers that are worth their α, as in the paper.
  yield equalTimeShape(tiers, request);
  for (const skew of [1.3, 2]) yield wholeUnitShape(tiers, request, skew);
  for (const divisor of [2, 4, 16]) yield wholeUnitShape(tiers, requestDividedBy(divisor));
  for (const requests of [2, 4, 8]) yield equalTimeShape(tiers, request * requests);
  // These shapes use only the fastest few tiers, and give the others a stripe of 0.
  for (let used = 1; used < tiers.length; used = Math.ceil(used * 1.5)) {
    const fastest = tiers.slice(0, used);
    const unused = tiers.slice(used).map(() => 0);
    yield [...wholeUnitShape(fastest, request), ...unused];
    yield [...equalTimeShape(fastest, request), ...unused];
    yield [...wholeUnitShape(fastest, requestDividedBy(4)), ...unused];
  }
}

/**
 * Yields the shapes that are one step away. Two kinds of step keep requests aligned to the round: those of a whole
 * request, and those that are offset by the opposite change in the fastest tier.
 */
export function* neighbours(shape: Shape, tiers: readonly TierCost[], requestBytes: number): Generator<Shape> {
  const request = roundTo(requestBytes, BLOCK_BYTES);
  const fastestServers = at(tiers, 0).servers;
  for (const [index, bytes] of shape.entries()) {
    const steps = [request, bytes / 4, bytes / 16].map(wholeBlocks);
    for (const change of [...steps, ...steps.map((step) => -step), -bytes]) {
      const changed = shape.with(index, bytes + change);
      yield changed;
      const traded = roundTo((change * at(tiers, index).servers) / fastestServers, BLOCK_BYTES);
      if (index > 0 && change % request !== 0) yield changed.with(0, at(shape, 0) - traded);
    }
  }
  for (const factor of [0.5, 2]) yield shape.map((bytes) => roundTo(bytes * factor, BLOCK_BYTES));
}
