import type { Cost, Device } from '../costs.js';
import { MAX_STRIPES, type Region } from '../layout.js';
import { type Cluster, withRoom } from './devices.js';
import { withMirrors } from './mirrors.js';
import { sum } from './numbers.js';
import { paperPlan } from './paper.js';
import type { RequestClass } from './workload.js';

export const EQUAL_STRIPE_BYTES = 64 << 10;
/** The paper's round is one request; this keeps the search short and every stripe legal. */
const MAX_PAPER_ROUND_BYTES = 1 << 30;

function layoutOf({ devices, copies }: Cluster, bytesOf: (device: Device) => number): Region[] {
  const stripes = withRoom(devices, copies).map((device) => ({ server: device.id, bytes: bytesOf(device) }));
  const regions = [{ start: 0, stripes: stripes.filter(({ bytes }) => bytes > 0).slice(0, MAX_STRIPES) }];
  return copies === 2 ? withMirrors(regions, devices) : regions;
}

export function equalLayout(cluster: Cluster, stripeBytes = EQUAL_STRIPE_BYTES): Region[] {
  return layoutOf(cluster, () => stripeBytes);
}

/** The paper's plan for a real cluster: each class of device counts as the mean of its members. */
export function paperLayout(
  cluster: Cluster,
  { op, access, requestBytes, processes }: Pick<RequestClass, 'op' | 'access' | 'requestBytes' | 'processes'>,
  nodes = 1,
): Region[] {
  const usable = withRoom(cluster.devices, cluster.copies);
  const hdds = usable.filter((device) => device.class === 'hdd');
  const ssds = usable.filter((device) => device.class === 'ssd');
  const meanCost = (group: Device[]): Cost => ({
    alphaSeconds: sum(group, ({ costs }) => costs[op][access].alphaSeconds) / group.length,
    bytesPerSecond: group.length / sum(group, ({ costs }) => 1 / costs[op][access].bytesPerSecond),
  });
  const { hddStripe, ssdStripe } = paperPlan({
    hddCount: hdds.length,
    ssdCount: ssds.length,
    hdd: meanCost(hdds),
    ssd: meanCost(ssds),
    processes,
    processesPerNode: Math.ceil(processes / nodes),
    requestBytes: Math.min(requestBytes, MAX_PAPER_ROUND_BYTES),
    networkBytesPerSecond: cluster.network.bytesPerSecond,
    connectSeconds: 0,
  });
  return layoutOf(cluster, (device) => (device.class === 'hdd' ? hddStripe : ssdStripe));
}
