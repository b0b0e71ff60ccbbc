import type { Device } from '../costs.js';
import { serversOf, stripeOn, type Copies, type Region, type Stripe } from '../layout.js';
import { floorTo, groupBy, roundTo, sum } from '../numbers.js';
import { bandwidth, withFreeSpace } from './devices.js';

/** What one device gets of a round. */
export interface Share {
  device: Device;
  bytes: number;
}

/** The two copies must be in different groups: hosts, or devices if there is only one host. */
function faultGroups(shares: readonly Share[]): Share[][] {
  const hosts = groupBy(shares, ({ device }) => device.host);
  return hosts.size > 1 ? [...hosts.values()] : shares.map((share) => [share]);
}

/** No group can hold more than one copy of everything, so one that outweighs all others together is scaled down. */
export function withinHalf(shares: readonly Share[]): Share[] {
  const total = sum(shares, ({ bytes }) => bytes);
  return faultGroups(shares).flatMap((group) => {
    const own = sum(group, ({ bytes }) => bytes);
    const factor = shares.length > 1 ? Math.min(1, (total - own) / own) : 1;
    return group.map(({ device, bytes }) => ({ device, bytes: bytes * factor }));
  });
}

/** Takes back the units by which rounding lifted a group above half. */
function trim(groups: Share[][], unitBytes: number): void {
  const total = sum(groups.flat(), ({ bytes }) => bytes);
  for (const group of groups) {
    for (let excess = 2 * sum(group, ({ bytes }) => bytes) - total; excess > 0; excess -= unitBytes) {
      group.reduce((most, share) => (share.bytes >= most.bytes ? share : most)).bytes -= unitBytes;
    }
  }
}

/**
 * Gives every device as many bytes of second copies as of first ones. The shares lie on a circle, group by group, and
 * each byte is mirrored at the opposite point, which is in another group as none exceeds half. A share that faces
 * several devices becomes several stripes in a row. Stripes keep the order of `shares` and are whole units.
 */
export function pairedStripes(shares: readonly Share[], unitBytes: number): Stripe[] {
  if (shares.length < 2) return shares.map(({ device, bytes }) => ({ server: device.id, bytes }));
  const whole = ({ device, bytes }: Share): Share => ({
    device,
    bytes: Math.max(unitBytes, roundTo(bytes, unitBytes)),
  });
  const groups = faultGroups(withinHalf(shares).map(whole));
  trim(groups, unitBytes);
  let total = 0;
  const arcs = groups.flat().map(({ device, bytes }) => ({ id: device.id, start: total, end: (total += bytes) }));
  const halfTurn = floorTo(total / 2, unitBytes);
  const twoTurns = [...arcs, ...arcs.map(({ id, end }) => ({ id, end: end + total }))];
  const stripes: Stripe[] = [];
  let facing = 0;
  for (const { id, start, end } of arcs) {
    for (let at = start, opposite; at < end && (opposite = twoTurns[facing]);) {
      const bytes = Math.min(end, opposite.end - halfTurn) - at;
      if (bytes > 0) stripes.push({ server: id, bytes, mirror: opposite.id });
      else facing++;
      at += Math.max(0, bytes);
    }
  }
  const byServer = groupBy(stripes, ({ server }) => server);
  return shares.flatMap(({ device }) => byServer.get(device.id) ?? []);
}

interface Holder {
  device: Device;
  speed: number;
  loadBytes: number;
}

/** The holder that would be done soonest with `bytes` more, on another host than the `others` if there is one. */
function leastLoaded(holders: readonly Holder[], others: readonly Holder[], bytes: number): Holder | undefined {
  let best: Holder | undefined;
  let bestSeconds = Infinity;
  let bestIsApart = false;
  for (const holder of holders) {
    const apart = others.every(({ device }) => device.host !== holder.device.host);
    const seconds = (holder.loadBytes + bytes) / holder.speed;
    if (others.includes(holder) || (apart === bestIsApart ? seconds >= bestSeconds : bestIsApart)) continue;
    best = holder;
    bestSeconds = seconds;
    bestIsApart = apart;
  }
  return best;
}

/**
 * Fills in the missing mirrors, largest stripe first, as far as there are servers, and changes nothing else.
 * If `named` is given, a server that is not in it gets a copy only where those that are cannot.
 */
export function withCopiesPlaced(
  regions: readonly Region[],
  devices: readonly Device[],
  copies: Copies = 2,
  named?: ReadonlySet<string>,
): Region[] {
  const roomy = new Set(withFreeSpace(devices, copies));
  return regions.map((region) => {
    const holders = new Map(devices.map((device) => [device.id, { device, speed: bandwidth(device), loadBytes: 0 }]));
    const stripes = region.stripes.map((stripe) => ({ bytes: stripe.bytes, servers: serversOf(stripe) }));
    const holdersOf = (servers: string[]): Holder[] => servers.flatMap((id) => holders.get(id) ?? []);
    for (const { servers, bytes } of stripes) for (const holder of holdersOf(servers)) holder.loadBytes += bytes;
    const open = [...holders.values()].filter(({ device }) => roomy.has(device));
    const preferred = open.filter(({ device }) => named?.has(device.id));
    for (const { servers, bytes } of stripes.toSorted((a, b) => b.bytes - a.bytes)) {
      while (servers.length < copies) {
        const others = holdersOf(servers);
        const holder = leastLoaded(preferred, others, bytes) ?? leastLoaded(open, others, bytes);
        if (!holder) break;
        servers.push(holder.device.id);
        holder.loadBytes += bytes;
      }
    }
    return { start: region.start, stripes: stripes.map(({ servers, bytes }) => stripeOn(servers, bytes)) };
  });
}

/** The reason of a layout in which the administrator has named the servers. It is stored with files and templates. */
export const EXPLICIT_STRIPES_REASON = 'set with --stripes';

/** The servers to which a layout keeps its copies, or undefined if any will do. */
export function namedServers(regions: readonly Region[], reason: string): Set<string> | undefined {
  if (reason !== EXPLICIT_STRIPES_REASON) return undefined;
  return new Set(regions.flatMap(({ stripes }) => stripes.map(({ server }) => server)));
}
