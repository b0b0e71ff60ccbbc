// The layouts that a plan is compared with: equal stripes on all servers, and the optimum of the paper's own model.

import type { Cost, Device } from '../costs.js';
import { MAX_STRIPES, type Region } from '../layout/layout.js';
import { sum } from '../numbers.js';
import { withCopiesPlaced } from './copies.js';
import { withFreeSpace, type Cluster } from './devices.js';
import { paperPlan, type PaperSystem } from './paper.js';
import type { RequestClass } from './workload.js';

const EQUAL_STRIPE_BYTES = 64 << 10;
/** In the paper, a round is as long as a request. This cap keeps the search short and every stripe within its limit. */
export const MAX_PAPER_ROUND_BYTES = 1 << 30;

function layoutOf({ devices, copies }: Cluster, bytesOf: (device: Device) => number): Region[] {
  const stripes = withFreeSpace(devices, copies).map((device) => ({ server: device.id, bytes: bytesOf(device) }));
  const regions = [{ start: 0, stripes: stripes.filter(({ bytes }) => bytes > 0).slice(0, MAX_STRIPES) }];
  return withCopiesPlaced(regions, devices, copies);
}

export function equalLayout(cluster: Cluster, stripeBytes = EQUAL_STRIPE_BYTES): Region[] {
  return layoutOf(cluster, () => stripeBytes);
}

type Requests = Pick<RequestClass, 'op' | 'access' | 'requestBytes' | 'processes'>;

/**
 * Describes a real cluster in the paper's terms. All devices of one class count as having the mean cost of the class.
 */
export function paperSystem(cluster: Cluster, requests: Requests, nodes = 1): PaperSystem {
  const { op, access, requestBytes, processes } = requests;
  const usable = withFreeSpace(cluster.devices, cluster.copies);
  const hdds = usable.filter((device) => device.class === 'hdd');
  const ssds = usable.filter((device) => device.class === 'ssd');
  const meanCost = (group: Device[]): Cost => ({
    alphaSeconds: sum(group, ({ costs }) => costs[op][access].alphaSeconds) / group.length,
    bytesPerSecond: group.length / sum(group, ({ costs }) => 1 / costs[op][access].bytesPerSecond),
  });
  return {
    hddCount: hdds.length,
    ssdCount: ssds.length,
    hdd: meanCost(hdds.length > 0 ? hdds : ssds),
    ssd: meanCost(ssds.length > 0 ? ssds : hdds),
    processes,
    processesPerNode: Math.ceil(processes / nodes),
    requestBytes: Math.min(requestBytes, MAX_PAPER_ROUND_BYTES),
    networkBytesPerSecond: cluster.network.bytesPerSecond,
    connectSeconds: 0,
  };
}

export function paperLayout(cluster: Cluster, requests: Requests, nodes = 1): Region[] {
  const { hddStripe, ssdStripe } = paperPlan(paperSystem(cluster, requests, nodes));
  return layoutOf(cluster, (device) => (device.class === 'hdd' ? hddStripe : ssdStripe));
}
