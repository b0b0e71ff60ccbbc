// The simulated servers of the EQP experiment, with their queues, power states and energy use.

import { at } from '../../../policy/assert.js';
import { DEFAULT_POWER, type PowerState } from '../../../policy/eqp/controller.js';
import { PAPER_POWER, type Usage } from '../../../policy/eqp/energy.js';
import { LoadMeter, type Reading } from '../../../policy/eqp/load.js';

/** `random` sends each request to a random active server. `shortest` models a manager that knows every queue. */
export type Dispatch = 'random' | 'shortest';

export interface SimulatedRequest {
  atSeconds: number;
  serviceSeconds: number;
  /** A number in (0, 1) that picks the server under `random` dispatch. */
  hash: number;
}

export interface Server {
  id: string;
  state: PowerState;
  /** The time at which the server's queue becomes empty. */
  freeAtSeconds: number;
  /** The time at which the server finishes suspending or waking. */
  readyAtSeconds: number;
  /** The work that was queued when this second began. */
  queuedSeconds: number;
  /** The total time that the server has been busy since the start. */
  busySeconds: number;
  meter: LoadMeter;
  /** One reading for each of the last few seconds, with the latest last. */
  readings: Reading[];
}

/** The readings cover one period. No policy looks further back, and the predictive one reads them all. */
const KEPT_READINGS = DEFAULT_POWER.periodSeconds;

/**
 * The paper's cluster (§V-A): equal first-in, first-out servers that drain before standby. States change each second.
 */
export class Cluster {
  readonly servers: Server[];
  readonly usage: Usage = { busySeconds: 0, idleSeconds: 0, standbySeconds: 0, suspends: 0, resumes: 0 };
  nowSeconds = 0;

  constructor(
    count: number,
    active: number,
    private readonly dispatch: Dispatch,
  ) {
    this.servers = Array.from({ length: count }, (_, index) => ({
      id: String(index),
      state: index < active ? 'active' : 'standby',
      freeAtSeconds: 0,
      readyAtSeconds: 0,
      queuedSeconds: 0,
      busySeconds: 0,
      meter: new LoadMeter(),
      readings: [],
    }));
  }

  inState(...states: PowerState[]): Server[] {
    return this.servers.filter(({ state }) => states.includes(state));
  }

  wake(server: Server): void {
    if (server.state === 'leaving') server.state = 'active';
    if (server.state !== 'standby') return;
    server.state = 'waking';
    server.readyAtSeconds = Math.max(this.nowSeconds, server.readyAtSeconds) + PAPER_POWER.resumeSeconds;
    this.usage.resumes++;
  }

  /** The server takes no new requests, and suspends when its queue is empty. */
  sendToStandby(server: Server): void {
    server.state = 'leaving';
  }

  /** Simulates one second. A request is metered when it arrives, because its wait is already certain then. */
  runSecond(requests: readonly SimulatedRequest[]): void {
    const active = this.inState('active');
    for (const { atSeconds, serviceSeconds, hash } of requests) {
      const server = this.#chooseServer(active, atSeconds, hash);
      const waitSeconds = Math.max(0, server.freeAtSeconds - atSeconds);
      server.freeAtSeconds = atSeconds + waitSeconds + serviceSeconds;
      server.meter.recordArrival(atSeconds);
      server.meter.recordService(waitSeconds, serviceSeconds);
    }
    this.nowSeconds++;
    for (const server of this.servers) this.#endSecond(server);
  }

  #chooseServer(active: Server[], atSeconds: number, hash: number): Server {
    // Every policy keeps at least one server active.
    let chosen = at(active, Math.floor(hash * active.length));
    if (this.dispatch === 'random' || chosen.freeAtSeconds <= atSeconds) return chosen;
    for (const server of active) if (server.freeAtSeconds < chosen.freeAtSeconds) chosen = server;
    return chosen;
  }

  #endSecond(server: Server): void {
    const reading = server.meter.take();
    server.readings.push(reading);
    if (server.readings.length > KEPT_READINGS) server.readings.shift();
    const queuedSeconds = Math.max(0, server.freeAtSeconds - this.nowSeconds);
    const busySeconds = server.queuedSeconds + reading.serviceSeconds - queuedSeconds;
    server.queuedSeconds = queuedSeconds;
    server.busySeconds += busySeconds;
    this.usage.busySeconds += busySeconds;
    if (server.state === 'active' || server.state === 'leaving') this.usage.idleSeconds += 1 - busySeconds;
    if (server.state === 'standby' && this.nowSeconds > server.readyAtSeconds) this.usage.standbySeconds++;
    if (server.state === 'waking' && this.nowSeconds >= server.readyAtSeconds) server.state = 'active';
    if (server.state === 'leaving' && queuedSeconds === 0) {
      server.state = 'standby';
      server.readyAtSeconds = this.nowSeconds + PAPER_POWER.suspendSeconds;
      this.usage.suspends++;
    }
  }
}
