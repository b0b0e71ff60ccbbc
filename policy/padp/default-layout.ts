// The layout that a file gets when nothing is known about its workload.

import { required } from '../assert.js';
import type { Device } from '../costs.js';
import { BLOCK_BYTES, MAX_STRIPES, type Copies, type Region } from '../layout/layout.js';
import { largest } from '../numbers.js';
import { pairedStripes, withCopiesPlaced, withinHalf, type Share } from './copies.js';
import { bandwidth, tiersOf, withFreeSpace } from './devices.js';

/** The fastest device's stripe holds at least one whole client request. A larger stripe would save no messages. */
const FASTEST_STRIPE_BYTES = 1 << 20;
const MIN_STRIPE_BYTES = 64 << 10;
/** A device this many times slower than the fastest would only stretch the round, and is left out. */
const MAX_SPEED_RATIO = 256;
/** Rounding may change a stripe's proportion by this fraction. */
const TOLERANCE = 0.02;
/** With several streams, a device seeks about once for this many bytes. */
const BYTES_PER_SEEK = 2 << 20;
/** A single stream needs no seeks, so they lower a device's share by no more than this fraction. */
const MAX_SEEK_DISCOUNT = 0.05;

/** The rate that a device can keep up for streams. */
function streamingRate(device: Device): number {
  const rate = bandwidth(device);
  const { read, write } = device.costs;
  const seekSeconds = (read.random.alphaSeconds + write.random.alphaSeconds) / 2;
  return Math.max((1 - MAX_SEEK_DISCOUNT) * rate, BYTES_PER_SEEK / (seekSeconds + BYTES_PER_SEEK / rate));
}

/**
 * Scales the weights to stripes of whole units. It takes the smallest scale that keeps their proportions within the
 * tolerance. If no scale up to twice the minimum does, it takes the one that comes closest.
 */
function scaleToUnits(weights: readonly Share[], unitBytes: number): Share[] {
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
 * Returns stripes in proportion to bandwidth, less the time for seeks. The fastest device comes first, so that a small
 * file stays on it. With two copies, a server may have several stripes in a row, each with its second copy on a
 * different server.
 */
export function defaultLayout(devices: readonly Device[], copies: Copies): Region[] {
  const ranked = tiersOf(withFreeSpace(devices, copies), streamingRate)
    .flatMap(({ devices, speed }) => devices.map((device) => ({ device, bytes: speed })))
    .slice(0, MAX_STRIPES / copies);
  const weights = copies > 1 ? withinHalf(ranked) : ranked;
  const floor = largest(weights, ({ bytes }) => bytes) / MAX_SPEED_RATIO;
  if (copies === 1) {
    const shares = scaleToUnits(
      weights.filter(({ bytes }) => bytes >= floor),
      BLOCK_BYTES,
    );
    return [{ start: 0, stripes: shares.map(({ device, bytes }) => ({ server: device.id, bytes })) }];
  }
  // With several copies, a very slow device stays in, because it may be the only device of another host.
  const raised = weights.map(({ device, bytes }) => ({ device, bytes: Math.max(floor, bytes) }));
  const bytesOf = new Map(scaleToUnits(raised, MIN_STRIPE_BYTES).map(({ device, bytes }) => [device, bytes]));
  const shares = ranked.map(({ device }) => ({ device, bytes: required(bytesOf.get(device), "a device's share") }));
  return withCopiesPlaced([{ start: 0, stripes: pairedStripes(shares, MIN_STRIPE_BYTES) }], devices, copies);
}
