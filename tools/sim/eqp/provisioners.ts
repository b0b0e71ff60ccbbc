// EQP and its rivals from the paper's section V-B. Each is a provisioner, which decides how many servers are on.

import { at } from '../../../policy/assert.js';
import { decidePower, DEFAULT_POWER, type ControllerState } from '../../../policy/eqp/controller.js';
import { addReadings, sampleOf, type LoadSample } from '../../../policy/eqp/load.js';
import type { ModelRule } from '../../../policy/eqp/queueing.js';
import { mean, sum } from '../../../policy/numbers.js';
import type { Cluster, Server } from './cluster.js';

/** What the rivals know beforehand: the true service time, and the request rates that one server can sustain. */
export interface Calibration {
  serviceSeconds: number;
  /** The paper's λ_c: the rate at which the mean wait just reaches the SLA. */
  rateAtSla: number;
  /** The rate at which the mean wait equals EQP's target, which is below the SLA. */
  rateAtTarget: number;
}

/** Returns a function that is called at the end of each simulated second. */
type Provisioner = (cluster: Cluster, calibration: Calibration) => () => void;

const { periodSeconds, wakeSeconds } = DEFAULT_POWER;
/**
 * Where the paper says "at once" or "the current rate", a policy checks the last few seconds, every few seconds. A
 * single second would be mostly noise.
 */
const CHECK_SECONDS = 5;
/** The EI policy adds a server above the first utilisation, and removes one below the second. */
const EI_GROW_ABOVE = 0.95;
const EI_SHRINK_BELOW = 0.9;

export function recentLoad(cluster: Cluster, seconds: number): LoadSample {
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
  for (const server of active.slice(wanted)) cluster.sendToStandby(server);
}

/** The controller that the metadata servers run, with its default options. */
function eqp(rule: ModelRule): Provisioner {
  return (cluster) => {
    let state: ControllerState | undefined;
    return every(CHECK_SECONDS, cluster, () => {
      const periodEnded = cluster.nowSeconds % periodSeconds === 0;
      const seconds = periodEnded ? periodSeconds : CHECK_SECONDS;
      const servers = cluster.servers.map(({ id, state, readings }) => ({
        id,
        state,
        requests: sum(readings.slice(-seconds), ({ requests }) => requests),
      }));
      const decision = decidePower({ servers, sample: recentLoad(cluster, seconds), periodEnded }, state, { rule });
      state = decision.state;
      for (const server of cluster.servers) {
        if (decision.wake.includes(server.id)) cluster.wake(server);
        if (decision.standby.includes(server.id)) cluster.sendToStandby(server);
      }
    });
  };
}

function reactive(rate: 'rateAtSla' | 'rateAtTarget'): Provisioner {
  return (cluster, calibration) =>
    every(CHECK_SECONDS, cluster, () =>
      scaleTo(cluster, recentLoad(cluster, CHECK_SECONDS).arrivalsPerSecond / calibration[rate]),
    );
}

/** Predicts the rate one period and one wake-up ahead, with a moving average that is fed its own predictions. */
const predictive: Provisioner = (cluster, { rateAtSla }) =>
  every(periodSeconds, cluster, () => {
    const rates = Array.from({ length: periodSeconds }, (_, second) =>
      sum(cluster.servers, ({ readings }) => at(readings, second).requests),
    );
    for (let ahead = 0; ahead < periodSeconds + wakeSeconds; ahead++) rates.push(mean(rates.slice(-periodSeconds)));
    scaleTo(cluster, at(rates, rates.length - 1) / rateAtSla);
  });

/** The paper's rival EI, which adds or removes one server at a time according to their utilisation. */
const ei: Provisioner = (cluster) => {
  let busyBefore = new Map<Server, number>();
  return every(CHECK_SECONDS, cluster, () => {
    // The policy decides nothing while a server is waking, or if the number of active servers has just changed.
    const busy = [...busyBefore].map(([server, seconds]) => server.busySeconds - seconds);
    const active = cluster.inState('active');
    if (busy.length === active.length && cluster.inState('waking').length === 0) {
      const utilisation = mean(busy) / CHECK_SECONDS;
      let wanted = active.length;
      if (utilisation > EI_GROW_ABOVE) wanted++;
      else if (utilisation < EI_SHRINK_BELOW) wanted--;
      scaleTo(cluster, wanted);
    }
    busyBefore = new Map(cluster.inState('active').map((server) => [server, server.busySeconds]));
  });
};

/** Follows the offered work λ·T_s. A server goes to standby only after it was spare at two checks in a row. */
const autoScale: Provisioner = (cluster, calibration) => {
  let before = 0;
  return every(CHECK_SECONDS, cluster, () => {
    const { arrivalsPerSecond, serviceSeconds } = recentLoad(cluster, CHECK_SECONDS);
    const needed = (arrivalsPerSecond * serviceSeconds) / (calibration.rateAtSla * calibration.serviceSeconds);
    scaleTo(cluster, Math.max(needed, before));
    before = needed;
  });
};

export const PROVISIONERS: Record<string, Provisioner> = {
  'all-on': () => () => {
    // All servers start active under this policy, and stay so.
  },
  eqp: eqp('arrivals'),
  'eqp-paper-rule': eqp('paper'),
  reactive: reactive('rateAtSla'),
  predictive,
  ei,
  autoscale: autoScale,
  // This rival is not in the paper. It shows how much of EQP's lead comes merely from aiming below the SLA.
  'reactive-at-target': reactive('rateAtTarget'),
};
