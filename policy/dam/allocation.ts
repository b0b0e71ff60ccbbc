// DAM shares the throughput of HDD and SSD servers fairly among users. See Huo, Xiao, He, Rong and Wei, "Dynamic
// Throughput Allocation among Multiple Servers for Heterogeneous Storage System", section 3.
//
// The two resources are the total throughput of the HDDs and that of the SSDs. A user's dominant resource is the one of
// which the user needs the larger fraction, and DAM evens out those fractions, the dominant shares. This file computes
// each user's allotment and turns it into weights. Each data server enforces the weights with fair-queue.ts.

import { sum } from '../numbers.js';

export type Resource = 'hdd' | 'ssd';
/**
 * Capacities or allotments in one unit, such as IOPS or bytes per second. A server with one device has 0 of the other.
 */
export type Throughput = Record<Resource, number>;

export interface DamUser<Id> {
  id: Id;
  /** The paper's h: the fraction of the user's traffic, in the capacities' unit, that goes to SSDs. */
  hitRatio: number;
}

/** A user's total over all servers. */
export interface Allotment<Id> extends Throughput {
  id: Id;
  dominant: Resource;
  /** The user's fraction of the cluster's capacity of its dominant resource. */
  dominantShare: number;
}

const RESOURCES = ['hdd', 'ssd'] as const;
/** `queueWeights` gives users a mean weight of 1. A user who has no allotment yet should get the same. */
export const DEFAULT_WEIGHT = 1;
/** The weight of scrub, repair and migration. */
export const BACKGROUND_WEIGHT = 0.05;
/**
 * A user who has used only one class of device must still be served by the other, or the hit ratio could never change.
 */
const MIN_WEIGHT = 0.05;

export function totalOf(amounts: readonly Throughput[]): Throughput {
  return { hdd: sum(amounts, ({ hdd }) => hdd), ssd: sum(amounts, ({ ssd }) => ssd) };
}

/** The fraction of each resource that a user would take at a dominant share of 1. */
function demandOf(hitRatio: number, capacity: Throughput): Throughput {
  if (!(hitRatio >= 0 && hitRatio <= 1)) throw new RangeError(`A hit ratio is ${hitRatio}, not from 0 to 1.`);
  // With one class of device, all traffic goes there, whatever was measured before.
  if (capacity.hdd === 0) return { hdd: 0, ssd: 1 };
  if (capacity.ssd === 0) return { hdd: 1, ssd: 0 };
  const hdd = (1 - hitRatio) / capacity.hdd;
  const ssd = hitRatio / capacity.ssd;
  const dominant = Math.max(hdd, ssd);
  return { hdd: hdd / dominant, ssd: ssd / dominant };
}

interface AdmittedUser<Id> {
  id: Id;
  demand: Throughput;
  /** The user's dominant share so far. It never falls. */
  share: number;
}

/**
 * Water-filling: returns the level to which the lowest dominant shares can be raised before the fraction `offer` of
 * the resource is in use. A later user never has more than an earlier one, so the users who are raised are always the
 * last few. Of all such groups, the one that allows the lowest level decides.
 */
function waterLevel<Id>(users: readonly AdmittedUser<Id>[], resource: Resource, offer: number): number {
  let available = users.reduce((rest, { demand, share }) => rest - share * demand[resource], offer);
  let groupDemand = 0;
  let level = Infinity;
  for (const { demand, share } of users.toReversed()) {
    available += share * demand[resource];
    groupDemand += demand[resource];
    if (groupDemand > 0) level = Math.min(level, available / groupDemand);
  }
  return level;
}

/**
 * Returns the allotments after all of `users` have arrived, in that order. Capacity is reserved for `expectedUsers`
 * (the paper's n) if that is more than there are. Call it again when a user leaves or a hit ratio drifts.
 * It takes O(users²) time.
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
  const admitted: AdmittedUser<Id>[] = [];
  for (const { id, hitRatio } of users) {
    admitted.push({ id, demand: demandOf(hitRatio, capacity), share: 0 });
    const offer = admitted.length / Math.max(expectedUsers, users.length); // The paper's k/n.
    const level = Math.min(...RESOURCES.map((resource) => waterLevel(admitted, resource, offer)));
    for (const user of admitted) user.share = Math.max(user.share, level);
  }
  return admitted.map(({ id, demand, share }) => ({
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
 * Returns the users' weights for the fair queue of a data server of the given class. No weight is 0. A user's total is
 * split among servers in proportion to their capacity, so all servers of a class have the same weights.
 */
export function queueWeights<Id>(allotments: readonly Allotment<Id>[], deviceClass: Resource): Map<Id, number> {
  const mean = totalOf(allotments)[deviceClass] / allotments.length;
  return new Map(
    allotments.map((user) => [user.id, mean > 0 ? Math.max(MIN_WEIGHT, user[deviceClass] / mean) : DEFAULT_WEIGHT]),
  );
}
