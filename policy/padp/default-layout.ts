import type { Device } from '../costs.js';
import { BLOCK_BYTES, MAX_STRIPES, type Copies, type Region } from '../layout.js';
import { largest } from '../numbers.js';
import { pairedStripes, withCopiesPlaced, withinHalf, type Share } from './copies.js';
import { bandwidth, tiersOf, withFreeSpace } from './devices.js';

/** One client request: a larger stripe saves no messages. */
const FASTEST_STRIPE_BYTES = 1 << 20;
const MIN_STRIPE_BYTES = 64 << 10;
/** A device this many times slower than the fastest would only stretch the round, and is left out. */
const MAX_SPEED_RATIO = 256;
const TOLERANCE = 0.02;

/** Scales weights to whole units: the smallest scale that keeps their proportions, or else the closest up to double. */
function inUnits(weights: readonly Share[], unitBytes: number): Share[] {
  const distinct = [...new Set(weights.map(({ bytes }) => bytes))];
  const top = Math.max(...distinct);
  const least = Math.ceil(Math.max(FASTEST_STRIPE_BYTES, (MIN_STRIPE_BYTES * top) / Math.min(...distinct)) / unitBytes);
  let best = { topUnits: least, error: Infinity };
  for (let topUnits = least; topUnits <= 2 * least && best.error > TOLERANCE; topUnits++) {
    const exact = distinct.map((weight) => (weight / top) * topUnits);
    const error = largest(exact, (units) => Math.abs(Math.round(units) / units - 1));
    if (error < best.error) best = { topUnits, error };
  }
  return weights.map(({ device, bytes }) => ({ device, bytes: Math.round((bytes / top) * best.topUnits) * unitBytes }));
}

/**
 * Stripes in proportion to bandwidth, fastest first, so that a small file stays on the fastest device.
 * With two copies, a server may have several stripes in a row, each with another mirror.
 */
export function defaultLayout(devices: readonly Device[], copies: Copies): Region[] {
  const ranked = tiersOf(withFreeSpace(devices, copies), bandwidth)
    .flatMap(({ devices, speed }) => devices.map((device) => ({ device, bytes: speed })))
    .slice(0, MAX_STRIPES / copies);
  const weights = copies > 1 ? withinHalf(ranked) : ranked;
  const floor = largest(weights, ({ bytes }) => bytes) / MAX_SPEED_RATIO;
  if (copies === 1) {
    const shares = inUnits(
      weights.filter(({ bytes }) => bytes >= floor),
      BLOCK_BYTES,
    );
    return [{ start: 0, stripes: shares.map(({ device, bytes }) => ({ server: device.id, bytes })) }];
  }
  // A very slow device stays in, since it may be all that another host has.
  const raised = weights.map(({ device, bytes }) => ({ device, bytes: Math.max(floor, bytes) }));
  const bytesOf = new Map(inUnits(raised, MIN_STRIPE_BYTES).map(({ device, bytes }) => [device, bytes]));
  const shares = ranked.map(({ device }) => ({ device, bytes: bytesOf.get(device) ?? 0 }));
  return withCopiesPlaced([{ start: 0, stripes: pairedStripes(shares, MIN_STRIPE_BYTES) }], devices, copies);
}
