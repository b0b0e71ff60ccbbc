// The map of ANU randomization: Wu and Burns, "Tunable Randomization for Load Management in Shared-Disk Clusters", §4.
import xxhash from 'xxhashjs';
import { addToKey, largest, sum } from '../numbers.js';

/**
 * The unit interval, cut into equal partitions. Plain data and integers only, so that every process finds the same
 * owners. `fill` is the occupied prefix of a partition. The fills add up to half of the interval, and a server has at
 * most one partition that is not full. A server with no share keeps one entry of fill 0, and so stays a member.
 */
export interface AnuMap {
  partitions: ({ server: string; fill: number } | null)[];
}

type Partitions = AnuMap['partitions'];

/** The length of the interval: the range of a 32-bit hash. */
export const INTERVAL = 2 ** 32;
const OCCUPIED = INTERVAL / 2;
/** One name in 2^24 misses this many times, and is then hashed straight to a server. */
const MAX_PROBES = 24;

/** Equal shares. The order of `servers` does not matter. */
export function createMap(servers: string[]): AnuMap {
  const weights = new Map(servers.map((server) => [server, 1]));
  return weights.size === 0 ? { partitions: [] } : resize({ partitions: [null, null] }, weights);
}

/** Where probe number `round` of a name lands in the interval. */
export function probe(name: string, round: number): number {
  return xxhash.h32(name, round).toNumber();
}

export function ownerOf(map: AnuMap, name: string): string {
  return locate(map, (round) => probe(name, round));
}

/** `ownerOf` for a caller that looks one name up in many maps, and so keeps its probes. */
export function locate({ partitions }: AnuMap, probeAt: (round: number) => number): string {
  const width = INTERVAL / partitions.length;
  for (let round = 0; round < MAX_PROBES; round++) {
    const point = probeAt(round);
    const partition = partitions[Math.floor(point / width)];
    if (partition && point % width < partition.fill) return partition.server;
  }
  const occupied = partitions.filter((partition) => partition && partition.fill > 0);
  const chosen = occupied[probeAt(MAX_PROBES) % occupied.length];
  if (!chosen) throw new Error('The map has no metadata server, so no file set has an owner.');
  return chosen.server;
}

/** Each member's part of the occupied half. They add up to 1, and some may be 0. */
export function shares(map: AnuMap): Map<string, number> {
  const result = new Map<string, number>();
  for (const partition of map.partitions) {
    if (partition) addToKey(result, partition.server, partition.fill / OCCUPIED);
  }
  return result;
}

/** The new server gets 1/k, and the others keep their proportions. Adding a member changes nothing. */
export function addServer(map: AnuMap, id: string): AnuMap {
  const weights = shares(map);
  if (weights.has(id)) return map;
  if (weights.size === 0) return createMap([id]);
  return resize(map, weights.set(id, 1 / weights.size));
}

/** The others grow in proportion, or equally if none of them had a share. Removing a stranger changes nothing. */
export function removeServer(map: AnuMap, id: string): AnuMap {
  const weights = shares(map);
  if (!weights.delete(id)) return map;
  return weights.size === 0 ? { partitions: [] } : resize(map, weights);
}

/**
 * Makes the shares proportional to `weights`, changing as little of the interval as it can. The members stay the same:
 * one without a weight gets share 0, and a weight for a stranger is ignored. If all weights are 0, shares are equal.
 */
export function rescale(map: AnuMap, weights: Map<string, number>): AnuMap {
  const members = [...shares(map).keys()];
  if (members.length === 0) return map;
  return resize(map, new Map(members.map((server) => [server, weights.get(server) ?? 0])));
}

/** Whole lengths in proportion to the weights that add up to exactly half of the interval, in order of name. */
function apportion(weights: Map<string, number>): Map<string, number> {
  const sorted = [...weights].sort(([a], [b]) => (a < b ? -1 : 1));
  for (const [server, weight] of sorted) {
    if (!(weight >= 0 && weight < Infinity))
      throw new RangeError(`The weight of ${server} is ${weight}, not 0 or more.`);
  }
  const most = largest(weights.values());
  const scaled = sorted.map(([server, weight]) => [server, most > 0 ? weight / most : 1] as const);
  const total = sum(scaled, ([, weight]) => weight);
  // Rounding the running sum, not each length, leaves no remainder and gives nothing to a weight of 0.
  let [running, end] = [0, 0];
  return new Map(
    scaled.map(([server, weight]) => {
      const start = end;
      running += weight;
      end = Math.round((running / total) * OCCUPIED);
      return [server, end - start];
    }),
  );
}

/** Halves the partitions until there are two for each server. No point of the interval changes its owner. */
function splitFor(servers: number, partitions: Partitions): Partitions {
  if (partitions.length >= 2 * servers) return partitions;
  const half = INTERVAL / partitions.length / 2;
  const halves = partitions.flatMap((partition) => [
    partition && { ...partition, fill: Math.min(partition.fill, half) },
    partition && partition.fill > half ? { ...partition, fill: partition.fill - half } : null,
  ]);
  return splitFor(servers, halves);
}

/** A map whose members are the keys of `weights`. */
function resize(map: AnuMap, weights: Map<string, number>): AnuMap {
  const before = splitFor(weights.size, map.partitions);
  const width = INTERVAL / before.length;
  const missing = apportion(weights);
  const after: Partitions = before.map(() => null);
  const placed = new Set<string>();
  const give = (index: number, server: string): void => {
    const wanted = missing.get(server);
    if (wanted === undefined || (wanted === 0 && placed.has(server))) return;
    const fill = Math.min(wanted, width);
    after[index] = { server, fill };
    missing.set(server, wanted - fill);
    placed.add(server);
  };
  // Fullest first: a server keeps its full partitions, and grows or shrinks at its partly filled one.
  const order = before.map((old, index) => ({ old, index })).sort((a, b) => (b.old?.fill ?? -1) - (a.old?.fill ?? -1));
  for (const { old, index } of order) if (old) give(index, old.server);
  // Partitions just given up are reused before empty ones. Their file sets move anyway, whereas filling an empty
  // partition also catches file sets that used to miss there and land on an uninvolved server.
  const free = order.filter(({ index }) => !after[index]).reverse();
  for (const server of missing.keys()) {
    while (!placed.has(server) || missing.get(server) !== 0) {
      const next = free.pop();
      if (!next) throw new Error('Half occupancy is broken: the map has no free partition.');
      give(next.index, server);
    }
  }
  return { partitions: after };
}
