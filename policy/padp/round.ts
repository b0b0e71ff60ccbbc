// One round of a layout's stripes in the form that the queueing model needs, and how requests fall on it.

import { at } from '../assert.js';
import type { Device } from '../costs.js';
import type { Stripe } from '../layout/layout.js';
import { addToKey, gcd } from '../numbers.js';

/** A contiguous part of a round that one device holds. */
export interface Extent {
  /** The device's index in `Round.devices`. */
  station: number;
  start: number;
  end: number;
}

/** Each list of extents is sorted by offset, and its extents do not overlap. */
export interface Round {
  bytes: number;
  devices: Device[];
  firstCopies: Extent[];
  secondCopies: Extent[];
}

/**
 * The round is limited to `usedBytes`, because a file that ends within its first round never reaches the later stripes.
 */
export function roundOf(stripes: readonly Stripe[], byId: ReadonlyMap<string, Device>, usedBytes: number): Round {
  const round: Round = { bytes: 0, devices: [], firstCopies: [], secondCopies: [] };
  const stations = new Map<string, number>();
  function add(extents: Extent[], id: string, start: number, end: number): void {
    const device = byId.get(id);
    if (!device) throw new RangeError(`the layout uses ${id}, which is not among the data servers`);
    let station = stations.get(id);
    if (station === undefined) {
      station = round.devices.length;
      round.devices.push(device);
      stations.set(id, station);
    }
    const last = extents.at(-1);
    if (last?.station === station && last.end === start) last.end = end;
    else extents.push({ station, start, end });
  }
  for (const { server, mirror, bytes } of stripes) {
    if (round.bytes >= usedBytes) break;
    const end = Math.min(usedBytes, round.bytes + bytes);
    add(round.firstCopies, server, round.bytes, end);
    if (mirror !== undefined) add(round.secondCopies, mirror, round.bytes, end);
    round.bytes = end;
  }
  return round;
}

/** Requests start at every multiple of this step within a round, equally often. */
export function startStep(round: Round, requestBytes: number, aligned: boolean): number {
  return aligned ? gcd(round.bytes, requestBytes) : 1;
}

/** The fraction of requests that touch an extent: those that start in it, or less than their length before it. */
export function touchChance(round: Round, { start, end }: Extent, requestBytes: number, step: number): number {
  const starts = Math.ceil(end / step) - Math.floor((start - requestBytes) / step) - 1;
  return Math.min(1, (starts * step) / round.bytes);
}

/** Returns the index of the first extent that ends after `offset`, by binary search. */
function firstExtentAfter(extents: readonly Extent[], offset: number): number {
  let low = 0;
  let high = extents.length;
  while (low < high) {
    const middle = (low + high) >> 1;
    if (at(extents, middle).end > offset) high = middle;
    else low = middle + 1;
  }
  return low;
}

/** Returns the bytes that each station gets of one request, which starts at `offset` within the round. */
export function piecesOf(round: Round, extents: readonly Extent[], offset: number, bytes: number): Map<number, number> {
  const pieces = new Map<number, number>();
  function addRange(from: number, to: number, times: number): void {
    for (let index = firstExtentAfter(extents, from); index < extents.length; index++) {
      const extent = at(extents, index);
      if (extent.start >= to) break;
      const overlap = Math.min(to, extent.end) - Math.max(from, extent.start);
      if (overlap * times > 0) addToKey(pieces, extent.station, overlap * times);
    }
  }
  // A request consists of some whole rounds and a remainder, which may wrap around to the start of the round.
  const wholeRounds = Math.floor(bytes / round.bytes);
  const end = offset + (bytes % round.bytes);
  if (wholeRounds > 0) addRange(0, round.bytes, wholeRounds);
  addRange(offset, end, 1);
  addRange(0, end - round.bytes, 1);
  return pieces;
}
