import type { Log } from '../../base/log.js';
import { decidePower, type ControllerState } from '../../policy/eqp/controller.js';
import { allOnJoules, joules, type Usage } from '../../policy/eqp/energy.js';
import { sampleOf, type Reading } from '../../policy/eqp/load.js';
import type { GovernorStatus } from '../../wire/model/reports.js';
import type { MdsPeers } from '../membership/mds-peers.js';
import type { ViewRecord } from '../membership/view-record.js';
import type { Hooks } from './hooks.js';
import { Decisions, Period } from './period.js';
import { Standby } from './standby.js';

/** The paper's SLA of 30 ms over its target of 20 ms. */
const SLA_FACTOR = 1.5;
/** A server's service time is measured only while it is at least this busy. Below that, background work distorts it. */
const MIN_BUSY_FRACTION = 0.05;

/** Runs EQP in the delegate: decides from the load which metadata servers are needed. */
export class Power {
  private readonly views: ViewRecord;
  private readonly decisions: Decisions;
  private readonly standby: Standby;
  private readonly serviceSeconds = new Map<string, number>();
  private readonly time = { busySeconds: 0, idleSeconds: 0, standbySeconds: 0 };
  private period = new Period();
  private state: ControllerState | undefined;
  private last = { callsPerSecond: 0, waitSeconds: 0, model: '', reason: 'no period has ended yet' };

  constructor(deps: { self: string; views: ViewRecord; mdsPeers: MdsPeers; hooks: Hooks; log: Log }) {
    this.views = deps.views;
    this.decisions = new Decisions(deps.log);
    this.standby = new Standby(deps.self, deps.views, deps.mdsPeers, deps.hooks, this.decisions);
  }

  async step(readings: ReadonlyMap<string, Reading>, seconds: number): Promise<void> {
    await this.standby.advance();
    this.accountTime(readings, seconds);
    if (this.views.current.settings.power) return this.control(readings, seconds);
    this.state = undefined;
    this.last = { callsPerSecond: 0, waitSeconds: 0, model: '', reason: 'standby is off' };
    for (const { id, state } of this.standby.states()) {
      if (state === 'standby' || state === 'leaving') this.standby.wake(id, this.last.reason);
    }
  }

  status(): GovernorStatus['power'] {
    const usage: Usage = { ...this.time, suspends: this.standby.suspends, resumes: this.standby.resumes };
    const energy = { joules: joules(usage), allOnJoules: allOnJoules(usage) };
    return { servers: this.standby.states(), ...this.last, decisions: this.decisions.list, ...energy };
  }

  private async control(readings: ReadonlyMap<string, Reading>, seconds: number): Promise<void> {
    const { powerSeconds, targetWaitSeconds, minServers } = this.views.current.settings;
    this.period.add(readings, seconds);
    const periodEnded = this.period.seconds >= powerSeconds;
    // Within a period, the controller sees only the latest readings, so that it can react to a sudden overload.
    const window = periodEnded ? this.period : { readings, seconds };
    if (periodEnded) this.period = new Period();
    const sample = sampleOf([...window.readings.values()], window.seconds);
    // Among equally dispensable servers the busiest goes to standby first. A count of -1 makes the delegate go last.
    const requestsOf = (id: string): number =>
      id === this.views.current.delegate ? -1 : (window.readings.get(id)?.requests ?? 0);
    const servers = this.standby.states().map((server) => ({
      ...server,
      serviceSeconds: this.serviceSeconds.get(server.id),
      requests: requestsOf(server.id),
    }));
    const { wake, standby, reason, load, model, state } = decidePower({ servers, sample, periodEnded }, this.state, {
      targetWaitSeconds,
      slaWaitSeconds: SLA_FACTOR * targetWaitSeconds,
      minServers,
      periodSeconds: powerSeconds,
      wakeSeconds: this.standby.lastWakeSeconds,
    });
    this.state = state;
    if (periodEnded)
      this.last = { callsPerSecond: load.arrivalsPerSecond, waitSeconds: sample.waitSeconds, model, reason };
    for (const id of wake) this.standby.wake(id, reason);
    await this.standby.beginStandby(standby, reason);
  }

  /** Adds up busy, idle and standby time for the energy estimate, and updates each server's time per request. */
  private accountTime(readings: ReadonlyMap<string, Reading>, seconds: number): void {
    for (const { id, state } of this.standby.states()) {
      const { requests = 0, serviceSeconds = 0 } = readings.get(id) ?? {};
      if (serviceSeconds > MIN_BUSY_FRACTION * seconds) this.serviceSeconds.set(id, serviceSeconds / requests);
      if (state === 'standby') this.time.standbySeconds += seconds;
      else if (state !== 'failed') {
        this.time.busySeconds += Math.min(seconds, serviceSeconds);
        this.time.idleSeconds += Math.max(0, seconds - serviceSeconds);
      }
    }
  }
}
