import { byKind, type Cost, type Device, type DeviceClass, type DeviceCosts } from './costs.js';
import { serversOf, stripeOn, type Copies, type Region } from './layout.js';
import type { Cluster } from './padp/devices.js';

/** A data server as the cluster's view has it. */
export interface KnownServer {
  id: string;
  class: DeviceClass;
  machine: string;
  alive: boolean;
  duty: string;
  costs: DeviceCosts | null;
  slowdown: number;
  freeBytes: number;
}

function uniform(seekSeconds: number, bytesPerSecond: number): DeviceCosts {
  return byKind((_op, access) => ({ alphaSeconds: access === 'random' ? seekSeconds : 1e-4, bytesPerSecond }));
}

/** Assumed until a server has been probed. */
const TYPICAL: Record<DeviceClass, DeviceCosts> = { hdd: uniform(8e-3, 120e6), ssd: uniform(1e-4, 480e6) };

const TYPICAL_NETWORK: Cost = { alphaSeconds: 1e-4, bytesPerSecond: 1250e6 };

/** What the probe found, less what the device has lost since. */
export function costsOf(server: Pick<KnownServer, 'class' | 'costs' | 'slowdown'>): DeviceCosts {
  const { slowdown } = server;
  const costs = server.costs ?? TYPICAL[server.class];
  if (slowdown === 1) return costs;
  return byKind((op, access) => ({
    alphaSeconds: costs[op][access].alphaSeconds * slowdown,
    bytesPerSecond: costs[op][access].bytesPerSecond / slowdown,
  }));
}

export function clusterOf(
  view: { dataServers: readonly KnownServer[]; network: Cost | null },
  copies: Copies,
): Cluster {
  const devices = usableDevices(view.dataServers, copies);
  return { devices, network: view.network ?? TYPICAL_NETWORK, copies: achievableCopies(devices, copies) };
}

/** As many of the wanted copies as there are devices for. */
export function achievableCopies(devices: readonly unknown[], wanted: Copies): Copies {
  return Math.max(1, Math.min(devices.length, wanted)) as Copies;
}

/** The servers that may get new data. While fewer than `atLeast` are up, those that are down count too. */
export function usableDevices(servers: readonly KnownServer[], atLeast = 1): Device[] {
  const active = servers.filter(({ duty }) => duty === 'active');
  const alive = active.filter((server) => server.alive);
  return (alive.length >= atLeast ? alive : active).map((server) => ({
    id: server.id,
    class: server.class,
    host: server.machine,
    costs: costsOf(server),
    freeBytes: server.freeBytes,
  }));
}

/** Leaves out the stripes and mirrors on other servers. Undefined if that leaves a region empty. */
export function restrictToServers(regions: readonly Region[], servers: ReadonlySet<string>): Region[] | undefined {
  const kept = regions.map(({ start, stripes }) => ({
    start,
    stripes: stripes
      .filter(({ server }) => servers.has(server))
      .map((stripe) =>
        stripeOn(
          serversOf(stripe).filter((id) => servers.has(id)),
          stripe.bytes,
        ),
      ),
  }));
  return kept.every(({ stripes }) => stripes.length > 0) ? kept : undefined;
}

/** The first id of a layout's objects. Ids are random, so that none returns even if a power cut undoes a commit. */
export function firstObjectId(random: number): number {
  return Math.floor(random * 2 ** 48) + 1;
}
