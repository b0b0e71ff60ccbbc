// Converts the data servers of the cluster's view into the devices that the planners work with.

import { byKind, type Cost, type Device, type DeviceClass, type DeviceCosts } from './costs.js';
import { serversOf, stripeOn, type Copies, type Region } from './layout/layout.js';
import type { Cluster } from './padp/devices.js';

/** The fields of a data server's entry in the view that planning needs. */
export interface KnownServer {
  id: string;
  class: DeviceClass;
  machine: string;
  alive: boolean;
  duty: string;
  /** The result of the last probe, or null if the server has not been probed. */
  costs: DeviceCosts | null;
  /** How many times as long as the probe predicts the device's requests take now. */
  slowdown: number;
  freeBytes: number;
}

const SEQUENTIAL_ALPHA_SECONDS = 1e-4;

function typicalCosts({ seekSeconds, bytesPerSecond }: { seekSeconds: number; bytesPerSecond: number }): DeviceCosts {
  return byKind((_op, access) => ({
    alphaSeconds: access === 'random' ? seekSeconds : SEQUENTIAL_ALPHA_SECONDS,
    bytesPerSecond,
  }));
}

/** These costs are assumed until a server has been probed. */
const TYPICAL_COSTS: Record<DeviceClass, DeviceCosts> = {
  hdd: typicalCosts({ seekSeconds: 8e-3, bytesPerSecond: 120e6 }),
  ssd: typicalCosts({ seekSeconds: 1e-4, bytesPerSecond: 480e6 }),
};

const TYPICAL_NETWORK: Cost = { alphaSeconds: 1e-4, bytesPerSecond: 1250e6 };

/** The costs that the probe measured, scaled by how much the device has slowed down since. */
export function costsOf(server: Pick<KnownServer, 'class' | 'costs' | 'slowdown'>): DeviceCosts {
  const { slowdown } = server;
  const costs = server.costs ?? TYPICAL_COSTS[server.class];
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

/** The wanted number of copies, limited by the number of devices. */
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

/** Drops the stripes and copies that are not on `servers`. Returns undefined if that leaves a region empty. */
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

/**
 * Turns a random number in [0, 1) into the first id of a layout's objects. Ids are random so that none is reused, even
 * if a power loss undoes a commit.
 */
export function firstObjectId(random: number): number {
  return Math.floor(random * 2 ** 48) + 1;
}
