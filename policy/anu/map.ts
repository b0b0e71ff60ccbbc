// ANU (adaptive, non-uniform randomization) assigns file sets to metadata servers. See Wu and Burns, "Tunable
// Randomization for Load Management in Shared-Disk Clusters".
//
// This file has the map of the paper's section 4. The servers own parts of an interval, and together exactly half of
// it. A file set's name is hashed to a point, again and again until the point falls in some server's part. A server's
// share of the occupied half thus sets how many file sets it gets, and a small change of the shares moves few of them.
// Read on in tuning.ts, which adjusts the shares to the servers' latencies once in each period.

import xxhash from 'xxhashjs';
import { required } from '../assert.js';
import { addToKey, largest, sum } from '../numbers.js';

/**
 * The unit interval, divided into equal partitions. It holds only plain data and integers, so that every process finds
 * the same owners. `fill` is the length of the occupied start of a partition. The fills add up to half of the interval,
 * and a server has at most one partition that is not full. A server with no share keeps one entry with a fill of 0, and
 * so stays a member.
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

/** Creates a map with equal shares. The order of `servers` does not matter. */
export function createMap(servers: string[]): AnuMap {
  const weights = new Map(servers.map((server) => [server, 1]));
  return weights.size === 0 ? { partitions: [] } : resize({ partitions: [null, null] }, weights);
}

/** The point of the interval at which probe number `index` of a name lands. */
export function probe(name: string, index: number): number {
  return xxhash.h32(name, index).toNumber();
}

export function ownerOf(map: AnuMap, name: string): string {
  return locate(map, (index) => probe(name, index));
}

/** Like `ownerOf`, for a caller that looks one name up in many maps and therefore caches its probes. */
export function locate({ partitions }: AnuMap, probeAt: (index: number) => number): string {
  const width = INTERVAL / partitions.length;
  for (let index = 0; index < MAX_PROBES; index++) {
    const point = probeAt(index);
    const partition = partitions[Math.floor(point / width)];
    if (partition && point % width < partition.fill) return partition.server;
  }
  const occupied = partitions.filter((partition) => partition && partition.fill > 0);
  const chosen = occupied[probeAt(MAX_PROBES) % occupied.length];
  if (!chosen) throw new Error('The map has no metadata server, so no file set has an owner.');
  return chosen.server;
}

/** Each member's fraction of the occupied half. The shares add up to 1, and some may be 0. */
export function shares(map: AnuMap): Map<string, number> {
  const result = new Map<string, number>();
  for (const partition of map.partitions) {
    if (partition) addToKey(result, partition.server, partition.fill / OCCUPIED);
  }
  return result;
}

/**
 * Of k servers, the new one gets 1/k, and the others keep their proportions. Adding an existing member does nothing.
 */
export function addServer(map: AnuMap, id: string): AnuMap {
  const weights = shares(map);
  if (weights.has(id)) return map;
  if (weights.size === 0) return createMap([id]);
  return resize(map, weights.set(id, 1 / weights.size));
}

/** The others grow in proportion, or equally if none of them had a share. Removing a non-member does nothing. */
export function removeServer(map: AnuMap, id: string): AnuMap {
  const weights = shares(map);
  if (!weights.delete(id)) return map;
  return weights.size === 0 ? { partitions: [] } : resize(map, weights);
}

/**
 * Makes the shares proportional to `weights`, changing as little of the interval as it can. The members stay the same:
 * a member without a weight gets share 0, and the weight of a non-member is ignored. If all weights are 0, the shares
 * are equal.
 */
export function rescale(map: AnuMap, weights: Map<string, number>): AnuMap {
  const members = [...shares(map).keys()];
  if (members.length === 0) return map;
  return resize(map, new Map(members.map((server) => [server, weights.get(server) ?? 0])));
}

/**
 * Divides exactly half of the interval into whole lengths in proportion to the weights. The result is sorted by name.
 */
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
  let running = 0;
  let end = 0;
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
function splitPartitions(servers: number, partitions: Partitions): Partitions {
  if (partitions.length >= 2 * servers) return partitions;
  const half = INTERVAL / partitions.length / 2;
  const halves = partitions.flatMap((partition) => {
    if (!partition) return [null, null];
    const lower = { ...partition, fill: Math.min(partition.fill, half) };
    const upper = partition.fill > half ? { ...partition, fill: partition.fill - half } : null;
    return [lower, upper];
  });
  return splitPartitions(servers, halves);
}

/** Returns a map whose members are the keys of `weights`, and which differs from `map` as little as possible. */
function resize(map: AnuMap, weights: Map<string, number>): AnuMap {
  const before = splitPartitions(weights.size, map.partitions);
  const width = INTERVAL / before.length;
  const unassigned = apportion(weights);
  const after: Partitions = before.map(() => null);
  const placed = new Set<string>();
  const assign = (index: number, server: string): void => {
    const wanted = unassigned.get(server);
    if (wanted === undefined || (wanted === 0 && placed.has(server))) return;
    const fill = Math.min(wanted, width);
    after[index] = { server, fill };
    unassigned.set(server, wanted - fill);
    placed.add(server);
  };
  // The fullest partitions come first, so a server keeps its full ones, and grows or shrinks at its partly filled one.
  const order = before.map((old, index) => ({ old, index })).sort((a, b) => (b.old?.fill ?? -1) - (a.old?.fill ?? -1));
  for (const { old, index } of order) if (old) assign(index, old.server);
  // Partitions that were just released are reused before empty ones. Their file sets move anyway, whereas filling an
  // empty partition also catches file sets that used to miss there and land on an uninvolved server.
  const free = order.filter(({ index }) => !after[index]).reverse();
  for (const server of unassigned.keys()) {
    while (!placed.has(server) || unassigned.get(server) !== 0) {
      // Only half of the interval is occupied, so the free partitions cannot run out.
      assign(required(free.pop(), 'a free partition of the map').index, server);
    }
  }
  return { partitions: after };
}
