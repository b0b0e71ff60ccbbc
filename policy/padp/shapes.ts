// A shape is a stripe size for each tier of like devices, fastest tier first. The search works on shapes, so that its
// effort does not grow with the number of servers, and noise in a probe does not show in the layout.
import type { Cost } from '../costs.js';
import { BLOCK_BYTES, wholeBlocks } from '../layout.js';
import { floorTo, roundTo, sum } from '../numbers.js';

export type Shape = number[];

export interface TierCost extends Cost {
  servers: number;
}

/** Larger stripes gain nothing, and need a very large file to even out. */
export const MAX_PLANNED_STRIPE_BYTES = 16 << 20;

/** Stripes that take equally long, α included, and add up to `roundBytes` as nearly as blocks allow. */
function levelled(tiers: readonly TierCost[], roundBytes: number): Shape {
  const bytesBy = (tier: TierCost, seconds: number): number =>
    Math.max(0, seconds - tier.alphaSeconds) * tier.bytesPerSecond;
  let low = 0;
  let high = Math.min(...tiers.map((tier) => tier.alphaSeconds + roundBytes / tier.bytesPerSecond));
  for (let step = 0; step < 40; step++) {
    const middle = (low + high) / 2;
    if (sum(tiers, (tier) => tier.servers * bytesBy(tier, middle)) < roundBytes) low = middle;
    else high = middle;
  }
  const shape = tiers.map((tier) => floorTo(bytesBy(tier, high), BLOCK_BYTES));
  let missing = roundBytes - sum(tiers.entries(), ([at, { servers }]) => servers * (shape[at] ?? 0));
  return tiers.map(({ servers }, at) => {
    const extra = Math.max(0, floorTo(missing / servers, BLOCK_BYTES));
    missing -= extra * servers;
    return (shape[at] ?? 0) + extra;
  });
}

/** Stripes of whole units, by the rate at which each tier serves units. A `skew` above 1 favours the fast. */
function inUnits(tiers: readonly TierCost[], unitBytes: number, skew: number): Shape {
  const rates = tiers.map((tier) => (tier.alphaSeconds + unitBytes / tier.bytesPerSecond) ** -skew);
  const top = Math.max(...rates);
  const maxUnits = MAX_PLANNED_STRIPE_BYTES / unitBytes;
  const slowest = Math.min(...rates.filter((rate) => top / rate <= maxUnits));
  // Whole units cannot tell rates that are close apart, unless the slowest has several.
  const scale = top / slowest < 3 && top > slowest ? 3 : 1;
  return rates.map((rate) => Math.floor((rate / slowest) * scale + 0.3) * unitBytes);
}

/** Starting points for requests of one size, the most promising first. */
export function* startingShapes(tiers: readonly TierCost[], requestBytes: number): Generator<Shape> {
  const request = wholeBlocks(requestBytes);
  const part = (parts: number): number => wholeBlocks(request / parts);
  // Each request goes to one server, and pays one α.
  yield inUnits(tiers, request, 1);
  // Each request goes to all servers that are worth their α, as in the paper.
  yield levelled(tiers, request);
  for (const skew of [1.3, 2]) yield inUnits(tiers, request, skew);
  for (const parts of [2, 4, 16]) yield inUnits(tiers, part(parts), 1);
  for (const requests of [2, 4, 8]) yield levelled(tiers, request * requests);
  for (let used = 1; used < tiers.length; used = Math.ceil(used * 1.5)) {
    const fastest = tiers.slice(0, used);
    for (const shape of [inUnits(fastest, request, 1), levelled(fastest, request), inUnits(fastest, part(4), 1)]) {
      yield tiers.map((_, at) => shape[at] ?? 0);
    }
  }
}

/** Shapes one step away. Steps in whole requests, and trades between tiers, keep requests aligned to the round. */
export function* neighbours(shape: Shape, tiers: readonly TierCost[], requestBytes: number): Generator<Shape> {
  const request = roundTo(requestBytes, BLOCK_BYTES);
  const fastestServers = tiers[0]?.servers ?? 1;
  for (const [at, bytes] of shape.entries()) {
    const steps = [request, bytes / 4, bytes / 16].map(wholeBlocks);
    for (const change of [...steps, ...steps.map((step) => -step), -bytes]) {
      const changed = shape.with(at, bytes + change);
      yield changed;
      const traded = roundTo((change * (tiers[at]?.servers ?? 1)) / fastestServers, BLOCK_BYTES);
      if (at > 0 && change % request !== 0) yield changed.with(0, (shape[0] ?? 0) - traded);
    }
  }
  for (const factor of [0.5, 2]) yield shape.map((bytes) => roundTo(bytes * factor, BLOCK_BYTES));
}
