// Predicts how long a workload takes on a layout, by adding up the modelled times of all regions and request classes.

import { at } from '../assert.js';
import type { Cost, Device } from '../costs.js';
import type { Region } from '../layout/layout.js';
import { addToKey } from '../numbers.js';
import { flowOf } from './queueing.js';
import { roundOf } from './round.js';
import { bytesOf, endOf, trafficOf, type RequestClass, type Workload } from './workload.js';

export interface Prediction {
  /** The time that the whole workload takes. */
  seconds: number;
  bytesPerSecond: number;
  /** For each server that the layout uses, the fraction of that time in which it is busy. */
  busy: Map<string, number>;
  /** The same fraction for the busiest network link. */
  networkBusy: number;
}

/** The part of a workload that falls between two offsets. */
function classesBetween(workload: Workload, from: number, to: number): RequestClass[] {
  return workload.zones.flatMap(({ start, end, classes }) => {
    const fraction = (Math.min(to, end) - Math.max(from, start)) / (end - start);
    return fraction > 0 ? classes.map((requests) => ({ ...requests, count: requests.count * fraction })) : [];
  });
}

/**
 * A stripe with a second copy counts as written twice, and as read from its first copy. A third copy is not modelled.
 */
export function predict(
  layout: readonly Region[],
  workload: Workload,
  devices: readonly Device[],
  network: Cost,
): Prediction {
  const byId = new Map(devices.map((device) => [device.id, device]));
  const fileBytes = endOf(workload);
  const work = new Map<string, number>();
  let seconds = 0;
  let bytes = 0;
  let networkSeconds = 0;
  for (const [index, { start, stripes }] of layout.entries()) {
    const end = Math.min(fileBytes, layout[index + 1]?.start ?? Infinity);
    const round = roundOf(stripes, byId, end - start);
    for (const traffic of trafficOf(classesBetween(workload, start, end), fileBytes)) {
      const flow = flowOf(round, traffic, network, workload.nodes);
      seconds += traffic.count / flow.requestsPerSecond;
      bytes += bytesOf(traffic);
      networkSeconds += traffic.count * flow.networkSeconds;
      for (const [station, { id }] of round.devices.entries()) {
        addToKey(work, id, traffic.count * at(flow.demandSeconds, station));
      }
    }
  }
  const busy = new Map([...work].map(([id, workSeconds]) => [id, workSeconds / seconds]));
  if (bytes === 0) return { seconds, bytesPerSecond: 0, busy, networkBusy: 0 };
  return { seconds, bytesPerSecond: bytes / seconds, busy, networkBusy: networkSeconds / seconds };
}
