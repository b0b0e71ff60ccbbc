// EQP and its rivals, from the paper's §V-B.
import { decidePower, DEFAULT_POWER, type ControllerState } from '../../../policy/eqp/controller.js';
import { addReadings, sampleOf, type LoadSample } from '../../../policy/eqp/load.js';
import type { ModelRule } from '../../../policy/eqp/queueing.js';
import { mean, sum } from '../../../policy/numbers.js';
import type { Cluster, Server } from './cluster.js';

/** What the rivals are told beforehand: the true service time, and the rates that one server sustains. */
export interface Calibration {
  serviceSeconds: number;
  /** The paper's λ_c. */
  rateAtSla: number;
  rateAtTarget: number;
}

/** Returns what is to be done at the end of each second. */
type Provisioner = (cluster: Cluster, calibration: Calibration) => () => void;

const { periodSeconds, wakeSeconds } = DEFAULT_POWER;
/** "At once" and "the current rate" mean a look at this many seconds, this often. One second is mostly noise. */
const GLANCE_SECONDS = 5;

export function recent(cluster: Cluster, seconds: number): LoadSample {
  const readings = cluster.servers.map((server) => addReadings(server.readings.slice(-seconds)));
  return sampleOf(readings, Math.min(seconds, cluster.nowSeconds));
}

function every(seconds: number, cluster: Cluster, act: () => void): () => void {
  return () => {
    if (cluster.nowSeconds % seconds === 0) act();
  };
}

function scaleTo(cluster: Cluster, servers: number): void {
  const wanted = Math.max(1, Math.ceil(servers));
  const active = cluster.inState('active');
  const missing = Math.max(0, wanted - cluster.inState('active', 'waking').length);
  for (const server of [...cluster.inState('leaving'), ...cluster.inState('standby')].slice(0, missing))
    cluster.wake(server);
  for (const server of active.slice(wanted)) cluster.release(server);
}

/** The controller that the metadata servers run, with its default options. */
function eqp(rule: ModelRule): Provisioner {
  return (cluster) => {
    let state: ControllerState | undefined;
    return every(GLANCE_SECONDS, cluster, () => {
      const periodEnded = cluster.nowSeconds % periodSeconds === 0;
      const seconds = periodEnded ? periodSeconds : GLANCE_SECONDS;
      const servers = cluster.servers.map(({ id, state, readings }) => ({
        id,
        state,
        requests: sum(readings.slice(-seconds), ({ requests }) => requests),
      }));
      const decision = decidePower({ servers, sample: recent(cluster, seconds), periodEnded }, state, { rule });
      state = decision.state;
      for (const server of cluster.servers) {
        if (decision.wake.includes(server.id)) cluster.wake(server);
        if (decision.standby.includes(server.id)) cluster.release(server);
      }
    });
  };
}

function reactive(rate: 'rateAtSla' | 'rateAtTarget'): Provisioner {
  return (cluster, calibration) =>
    every(GLANCE_SECONDS, cluster, () =>
      scaleTo(cluster, recent(cluster, GLANCE_SECONDS).arrivalsPerSecond / calibration[rate]),
    );
}

/** A moving-window average, fed its own predictions until a period and a wake-up ahead. */
const predictive: Provisioner = (cluster, { rateAtSla }) =>
  every(periodSeconds, cluster, () => {
    const rates = Array.from({ length: periodSeconds }, (_, second) =>
      sum(cluster.servers, ({ readings }) => readings[second]?.requests ?? 0),
    );
    for (let ahead = 0; ahead < periodSeconds + wakeSeconds; ahead++) rates.push(mean(rates.slice(-periodSeconds)));
    scaleTo(cluster, (rates.at(-1) ?? 0) / rateAtSla);
  });

/** One server more above 95% utilisation, one fewer below 90%. */
const ei: Provisioner = (cluster) => {
  let busyBefore = new Map<Server, number>();
  return every(GLANCE_SECONDS, cluster, () => {
    // Only servers that were active all the time count, and it decides nothing while one wakes.
    const busy = [...busyBefore].map(([server, seconds]) => server.busySeconds - seconds);
    const active = cluster.inState('active');
    if (busy.length === active.length && cluster.inState('waking').length === 0) {
      const utilisation = mean(busy) / GLANCE_SECONDS;
      scaleTo(cluster, active.length + (utilisation > 0.95 ? 1 : utilisation < 0.9 ? -1 : 0));
    }
    busyBefore = new Map(cluster.inState('active').map((server) => [server, server.busySeconds]));
  });
};

/** Follows λ·T_s, and lets a server go only when it has been spare at two looks, 5 s apart. */
const autoScale: Provisioner = (cluster, calibration) => {
  let before = 0;
  return every(GLANCE_SECONDS, cluster, () => {
    const { arrivalsPerSecond, serviceSeconds } = recent(cluster, GLANCE_SECONDS);
    const needed = (arrivalsPerSecond * serviceSeconds) / (calibration.rateAtSla * calibration.serviceSeconds);
    scaleTo(cluster, Math.max(needed, before));
    before = needed;
  });
};

export const PROVISIONERS: Record<string, Provisioner> = {
  'all-on': () => () => {},
  eqp: eqp('arrivals'),
  'eqp-paper-rule': eqp('paper'),
  reactive: reactive('rateAtSla'),
  predictive,
  ei,
  autoscale: autoScale,
  // Not in the paper. It shows how much of EQP's lead is only that it aims below the SLA.
  'reactive-at-target': reactive('rateAtTarget'),
};
