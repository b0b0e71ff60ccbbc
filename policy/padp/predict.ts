import type { Cost, Device } from '../costs.js';
import type { Region } from '../layout.js';
import { addToKey } from '../numbers.js';
import { flowOf } from './queueing.js';
import { roundOf } from './round.js';
import { bytesOf, endOf, trafficOf, type RequestClass, type Workload } from './workload.js';

export interface Prediction {
  /** For the whole workload. */
  seconds: number;
  bytesPerSecond: number;
  /** The share of that time in which each server that the layout uses is at work. */
  busy: Map<string, number>;
  /** Likewise for the busiest network link. */
  networkBusy: number;
}

/** The part of a workload that falls between two offsets. */
function classesBetween(workload: Workload, from: number, to: number): RequestClass[] {
  return workload.zones.flatMap(({ start, end, classes }) => {
    const part = (Math.min(to, end) - Math.max(from, start)) / (end - start);
    return part > 0 ? classes.map((requests) => ({ ...requests, count: requests.count * part })) : [];
  });
}

/** How a workload would run on a layout. A stripe with a mirror is written twice, and read from its first copy. */
export function predict(
  layout: readonly Region[],
  workload: Workload,
  devices: readonly Device[],
  network: Cost,
): Prediction {
  const byId = new Map(devices.map((device) => [device.id, device]));
  const fileBytes = endOf(workload);
  const work = new Map<string, number>();
  let [seconds, bytes, networkSeconds] = [0, 0, 0];
  for (const [index, { start, stripes }] of layout.entries()) {
    const end = Math.min(fileBytes, layout[index + 1]?.start ?? Infinity);
    const round = roundOf(stripes, byId, end - start);
    for (const traffic of trafficOf(classesBetween(workload, start, end), fileBytes)) {
      const flow = flowOf(round, traffic, network, workload.nodes);
      seconds += traffic.count / flow.requestsPerSecond;
      bytes += bytesOf(traffic);
      networkSeconds += traffic.count * flow.networkSeconds;
      round.devices.forEach(({ id }, station) =>
        addToKey(work, id, traffic.count * (flow.demandSeconds[station] ?? 0)),
      );
    }
  }
  const busy = new Map([...work].map(([id, workSeconds]) => [id, workSeconds / seconds]));
  return { seconds, bytesPerSecond: bytes && bytes / seconds, busy, networkBusy: bytes && networkSeconds / seconds };
}
