// DAM: Huo, Xiao, He, Rong and Wei, "Dynamic Throughput Allocation among Multiple Servers for Heterogeneous Storage System", §3.
import { sum } from '../numbers.js';

export type Resource = 'hdd' | 'ssd';
/** Capacities or allotments in one unit, such as IOPS or bytes per second. A server with one device has one 0. */
export type Throughput = Record<Resource, number>;

export interface DamUser<Id> {
  id: Id;
  /** The paper's h: the part of the user's traffic, in the capacities' unit, that goes to SSDs. */
  hitRatio: number;
}

/** A user's total over all servers. */
export interface Allotment<Id> extends Throughput {
  id: Id;
  dominant: Resource;
  /** The user's part of the cluster's capacity of its dominant resource. */
  dominantShare: number;
}

const RESOURCES = ['hdd', 'ssd'] as const;
/** `queueWeights` gives users a mean weight of 1. A user that it does not know yet should get the same. */
export const DEFAULT_WEIGHT = 1;
/** For scrub, repair and migration. */
export const BACKGROUND_WEIGHT = 0.05;
/** A user who has kept to one class so far must still get through to the other, or its hit ratio could never change. */
const MIN_WEIGHT = 0.05;

export function totalOf(parts: readonly Throughput[]): Throughput {
  return { hdd: sum(parts, ({ hdd }) => hdd), ssd: sum(parts, ({ ssd }) => ssd) };
}

/** What a user takes of each resource, as a part of its capacity, for a dominant share of 1. */
function demandOf(hitRatio: number, capacity: Throughput): Throughput {
  if (!(hitRatio >= 0 && hitRatio <= 1)) throw new RangeError(`A hit ratio is ${hitRatio}, not from 0 to 1.`);
  // With one class of device, all traffic goes there, whatever was measured before.
  if (capacity.hdd === 0) return { hdd: 0, ssd: 1 };
  if (capacity.ssd === 0) return { hdd: 1, ssd: 0 };
  const [hdd, ssd] = [(1 - hitRatio) / capacity.hdd, hitRatio / capacity.ssd];
  return { hdd: hdd / Math.max(hdd, ssd), ssd: ssd / Math.max(hdd, ssd) };
}

interface Holder<Id> {
  id: Id;
  demand: Throughput;
  share: number;
}

/**
 * The dominant share to which the lowest can be raised before `offer` of the resource is used. Later users never hold
 * more than earlier ones, so those raised are the last few; the tightest such group sets the level.
 */
function waterLevel<Id>(holders: readonly Holder<Id>[], resource: Resource, offer: number): number {
  let left = holders.reduce((rest, { demand, share }) => rest - share * demand[resource], offer);
  let [rising, level] = [0, Infinity];
  for (const { demand, share } of holders.toReversed()) {
    left += share * demand[resource];
    rising += demand[resource];
    if (rising > 0) level = Math.min(level, left / rising);
  }
  return level;
}

/**
 * The allotments once all of `users` have arrived, in that order. Room is kept for `expectedUsers` (the paper's n),
 * or for as many as there are. When a user leaves or a hit ratio drifts, call it again. O(users²).
 */
export function allocate<Id>(
  servers: readonly Throughput[],
  users: readonly DamUser<Id>[],
  expectedUsers = 0,
): Allotment<Id>[] {
  for (const value of servers.flatMap(({ hdd, ssd }) => [hdd, ssd])) {
    if (!(value >= 0 && value < Infinity)) throw new RangeError(`A capacity is ${value}, not 0 or more.`);
  }
  const capacity = totalOf(servers);
  const holders: Holder<Id>[] = [];
  for (const { id, hitRatio } of users) {
    holders.push({ id, demand: demandOf(hitRatio, capacity), share: 0 });
    const offer = holders.length / Math.max(expectedUsers, users.length); // The paper's k/n.
    const level = Math.min(...RESOURCES.map((resource) => waterLevel(holders, resource, offer)));
    for (const holder of holders) holder.share = Math.max(holder.share, level);
  }
  return holders.map(({ id, demand, share }) => ({
    id,
    hdd: share * demand.hdd * capacity.hdd,
    ssd: share * demand.ssd * capacity.ssd,
    dominant: demand.ssd > demand.hdd ? 'ssd' : 'hdd',
    dominantShare: share,
  }));
}

/** The part of a user's total that falls on one server, in a cluster whose capacities add up to `capacity`. */
export function shareOnServer(total: Throughput, server: Throughput, capacity: Throughput): Throughput {
  const part = (resource: Resource): number =>
    server[resource] > 0 ? (total[resource] * server[resource]) / capacity[resource] : 0;
  return { hdd: part('hdd'), ssd: part('ssd') };
}

/**
 * The weights for the fair queue of a data server with a device of this class; none is 0. Totals are split in
 * proportion to capacity, so all servers of a class have the same weights.
 */
export function queueWeights<Id>(allotments: readonly Allotment<Id>[], deviceClass: Resource): Map<Id, number> {
  const mean = totalOf(allotments)[deviceClass] / allotments.length;
  return new Map(
    allotments.map((user) => [user.id, mean > 0 ? Math.max(MIN_WEIGHT, user[deviceClass] / mean) : DEFAULT_WEIGHT]),
  );
}
