// Chooses the servers for the second and third copies of a layout's stripes.

import { at } from '../assert.js';
import type { Device } from '../costs.js';
import { serversOf, stripeOn, type Copies, type Region, type Stripe } from '../layout/layout.js';
import { floorTo, groupBy, roundTo, sum } from '../numbers.js';
import { bandwidth, withFreeSpace } from './devices.js';

/** The bytes that one device gets in each round. */
export interface Share {
  device: Device;
  bytes: number;
}

/**
 * Two copies of a stripe must be in different fault groups. A group is a host, or a device if there is only one host.
 */
function faultGroups(shares: readonly Share[]): Share[][] {
  const hosts = groupBy(shares, ({ device }) => device.host);
  return hosts.size > 1 ? [...hosts.values()] : shares.map((share) => [share]);
}

/**
 * Scales down a fault group whose share exceeds that of all others together. A group may hold only one copy of each
 * byte, and so at most half of the total.
 */
export function withinHalf(shares: readonly Share[]): Share[] {
  const total = sum(shares, ({ bytes }) => bytes);
  return faultGroups(shares).flatMap((group) => {
    const own = sum(group, ({ bytes }) => bytes);
    const factor = shares.length > 1 ? Math.min(1, (total - own) / own) : 1;
    return group.map(({ device, bytes }) => ({ device, bytes: bytes * factor }));
  });
}

/** If rounding has lifted a group above half of the total, takes the excess from its largest shares, in place. */
function removeExcess(groups: Share[][], unitBytes: number): void {
  const total = sum(groups.flat(), ({ bytes }) => bytes);
  for (const group of groups) {
    for (let excess = 2 * sum(group, ({ bytes }) => bytes) - total; excess > 0; excess -= unitBytes) {
      const largestShare = group.reduce((most, share) => (share.bytes >= most.bytes ? share : most));
      largestShare.bytes -= unitBytes;
    }
  }
}

/**
 * Returns stripes with two copies, in which every device has as many bytes of second copies as of first copies.
 *
 * The shares are laid out as arcs of a circle, group by group. Each byte's second copy goes to the opposite point,
 * which is in another group because no group exceeds half. A share that faces several devices becomes several stripes
 * in a row. The stripes keep the order of `shares`, and their sizes are multiples of `unitBytes`.
 */
export function pairedStripes(shares: readonly Share[], unitBytes: number): Stripe[] {
  if (shares.length < 2) return shares.map(({ device, bytes }) => ({ server: device.id, bytes }));
  const roundToUnits = ({ device, bytes }: Share): Share => ({
    device,
    bytes: Math.max(unitBytes, roundTo(bytes, unitBytes)),
  });
  const groups = faultGroups(withinHalf(shares).map(roundToUnits));
  removeExcess(groups, unitBytes);
  const arcs: { id: string; start: number; end: number }[] = [];
  let total = 0;
  for (const { device, bytes } of groups.flat()) {
    arcs.push({ id: device.id, start: total, end: total + bytes });
    total += bytes;
  }
  const halfTurn = floorTo(total / 2, unitBytes);
  // With the circle listed twice, the opposite point never has to wrap around.
  const twoTurns = [...arcs, ...arcs.map(({ id, end }) => ({ id, end: end + total }))];
  const stripes: Stripe[] = [];
  let oppositeIndex = 0;
  for (const { id, start, end } of arcs) {
    let position = start;
    while (position < end) {
      const opposite = at(twoTurns, oppositeIndex);
      const bytes = Math.min(end, opposite.end - halfTurn) - position;
      if (bytes > 0) {
        stripes.push({ server: id, bytes, mirror: opposite.id });
        position += bytes;
      } else {
        oppositeIndex++;
      }
    }
  }
  // A device whose share was reduced to nothing has no stripe.
  const byServer = groupBy(stripes, ({ server }) => server);
  return shares.flatMap(({ device }) => byServer.get(device.id) ?? []);
}

/** A device with the bytes of a round that it has been given so far, counting all copies. */
interface DeviceLoad {
  device: Device;
  speed: number;
  loadBytes: number;
}

/** Returns the candidate that would finish soonest with `bytes` more. One on another host than all of `taken` wins. */
function leastLoaded(
  candidates: readonly DeviceLoad[],
  taken: readonly DeviceLoad[],
  bytes: number,
): DeviceLoad | undefined {
  let best: DeviceLoad | undefined;
  let bestSeconds = Infinity;
  let bestIsApart = false;
  for (const candidate of candidates) {
    if (taken.includes(candidate)) continue;
    const apart = taken.every(({ device }) => device.host !== candidate.device.host);
    const seconds = (candidate.loadBytes + bytes) / candidate.speed;
    const worse = apart === bestIsApart ? seconds >= bestSeconds : bestIsApart;
    if (worse) continue;
    best = candidate;
    bestSeconds = seconds;
    bestIsApart = apart;
  }
  return best;
}

/**
 * Chooses servers for the copies that have none yet, largest stripe first, as far as there are enough servers. It
 * changes nothing else. If `named` is given, other servers get a copy only where none of the named ones can take it.
 */
export function withCopiesPlaced(
  regions: readonly Region[],
  devices: readonly Device[],
  copies: Copies = 2,
  named?: ReadonlySet<string>,
): Region[] {
  const withSpace = new Set(withFreeSpace(devices, copies));
  return regions.map((region) => {
    const loads = new Map(devices.map((device) => [device.id, { device, speed: bandwidth(device), loadBytes: 0 }]));
    const stripes = region.stripes.map((stripe) => ({ bytes: stripe.bytes, servers: serversOf(stripe) }));
    // A layout may name a server that is not among the devices, such as one that is down.
    const loadsOf = (servers: string[]): DeviceLoad[] =>
      servers.map((id) => loads.get(id)).filter((load) => load !== undefined);
    for (const { servers, bytes } of stripes) {
      for (const load of loadsOf(servers)) load.loadBytes += bytes;
    }
    const candidates = [...loads.values()].filter(({ device }) => withSpace.has(device));
    const preferred = candidates.filter(({ device }) => named?.has(device.id));
    for (const { servers, bytes } of stripes.toSorted((a, b) => b.bytes - a.bytes)) {
      while (servers.length < copies) {
        const taken = loadsOf(servers);
        const chosen = leastLoaded(preferred, taken, bytes) ?? leastLoaded(candidates, taken, bytes);
        if (!chosen) break;
        servers.push(chosen.device.id);
        chosen.loadBytes += bytes;
      }
    }
    return { start: region.start, stripes: stripes.map(({ servers, bytes }) => stripeOn(servers, bytes)) };
  });
}

/** The `reason` of a layout whose servers the administrator has named. It is stored, so its text must not change. */
export const EXPLICIT_STRIPES_REASON = 'set with --stripes';

/** The servers on which a layout's copies should stay, or undefined if any server will do. */
export function namedServers(regions: readonly Region[], reason: string): Set<string> | undefined {
  if (reason !== EXPLICIT_STRIPES_REASON) return undefined;
  return new Set(regions.flatMap(({ stripes }) => stripes.map(({ server }) => server)));
}
