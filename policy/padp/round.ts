import type { Device } from '../costs.js';
import type { Stripe } from '../layout.js';
import { addToKey, gcd } from '../numbers.js';

/** Bytes of a round that one device keeps in one object. */
export interface Extent {
  /** The device's index in `Round.devices`. */
  station: number;
  start: number;
  end: number;
}

/** A round as the model reads it. Each list of extents is by rising offset, without overlap. */
export interface Round {
  bytes: number;
  devices: Device[];
  firstCopies: Extent[];
  secondCopies: Extent[];
}

/** A file that ends within its first round, at `usedBytes`, never reaches the later stripes. */
export function roundOf(stripes: readonly Stripe[], byId: ReadonlyMap<string, Device>, usedBytes: number): Round {
  const round: Round = { bytes: 0, devices: [], firstCopies: [], secondCopies: [] };
  const stations = new Map<string, number>();
  function add(extents: Extent[], id: string, start: number, end: number): void {
    const device = byId.get(id);
    if (!device) throw new RangeError(`the layout uses ${id}, which is not among the data servers`);
    const station = stations.get(id) ?? round.devices.push(device) - 1;
    stations.set(id, station);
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

/** The share of requests that touch an extent: those that start in it, or less than their length before it. */
export function touchChance(round: Round, { start, end }: Extent, requestBytes: number, step: number): number {
  const starts = Math.ceil(end / step) - Math.floor((start - requestBytes) / step) - 1;
  return Math.min(1, (starts * step) / round.bytes);
}

/** The bytes that each station gets of one request. */
export function piecesOf(round: Round, extents: readonly Extent[], offset: number, bytes: number): Map<number, number> {
  const pieces = new Map<number, number>();
  function addRange(from: number, to: number, times: number): void {
    let low = 0;
    for (let high = extents.length; low < high;) {
      const middle = (low + high) >> 1;
      if ((extents[middle]?.end ?? 0) > from) high = middle;
      else low = middle + 1;
    }
    for (let extent; (extent = extents[low]) && extent.start < to; low++) {
      const overlap = Math.min(to, extent.end) - Math.max(from, extent.start);
      if (overlap * times > 0) addToKey(pieces, extent.station, overlap * times);
    }
  }
  const end = offset + (bytes % round.bytes);
  if (bytes >= round.bytes) addRange(0, round.bytes, Math.floor(bytes / round.bytes));
  addRange(offset, end, 1);
  addRange(0, end - round.bytes, 1);
  return pieces;
}
