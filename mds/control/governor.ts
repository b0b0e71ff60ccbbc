// This folder runs the controllers of policy/ against the live cluster. They act only in the delegate.
//
//   ANU   tuner.ts moves file sets away from slow metadata servers
//   EQP   power.ts decides how many metadata servers are needed; standby.ts and hooks.ts suspend and wake them
//   DAM   fairness.ts shares the data servers' time among users
//
// Every server measures its own load (meter.ts). The governor in this file collects those readings for ANU and EQP.
// DAM is driven by the data servers' reports instead.
import type { Log } from '../../base/log.js';
import { tryWithin } from '../../base/timing.js';
import { addReadings, type Reading } from '../../policy/eqp/load.js';
import { memberCalls } from '../../wire/calls/cluster.js';
import type { GovernorStatus } from '../../wire/model/reports.js';
import type { MdsPeers } from '../membership/mds-peers.js';
import { isServing } from '../membership/reconcile.js';
import type { ViewRecord } from '../membership/view-record.js';
import type { Hooks } from './hooks.js';
import type { Meter } from './meter.js';
import { Power } from './power.js';
import { Tuner } from './tuner.js';

const LOAD_TIMEOUT_MS = 1000;
const POWER_STEP_MS = 1000;
const IDLE_STEP_MS = 2000;

export interface GovernorDeps {
  self: string;
  views: ViewRecord;
  mdsPeers: MdsPeers;
  meter: Meter;
  hooks: Hooks;
  log: Log;
}

/** While this server is the delegate, collects the load of all metadata servers and passes it to ANU and EQP. */
export class Governor {
  private tuner: Tuner;
  private power: Power;
  private governing = false;
  private sampledAtMs = 0;

  constructor(private readonly deps: GovernorDeps) {
    this.tuner = new Tuner(deps.views, deps.log);
    this.power = new Power(deps);
  }

  /** Returns the time until the next step. */
  async step(): Promise<number> {
    const { self, views, log } = this.deps;
    const wasGoverning = this.governing;
    this.governing = views.current.delegate === self;
    if (!this.governing) return POWER_STEP_MS;
    const readings = await this.gatherReadings();
    const seconds = (performance.now() - this.sampledAtMs) / 1000;
    this.sampledAtMs = performance.now();
    if (wasGoverning) {
      await this.power.step(readings, seconds);
      await this.tuner.step(readings, seconds);
    } else {
      // This server has just become the delegate. Its first readings cover an unknown time, so they are dropped.
      this.tuner = new Tuner(views, log);
      this.power = new Power(this.deps);
    }
    const { power, tuningSeconds } = views.current.settings;
    return Math.min(power ? POWER_STEP_MS : IDLE_STEP_MS, 1000 * tuningSeconds);
  }

  status(): GovernorStatus {
    return { tuning: this.tuner.status(), power: this.power.status() };
  }

  private async gatherReadings(): Promise<Map<string, Reading>> {
    const { self, views, mdsPeers, meter } = this.deps;
    const answers = views.current.members.filter(isServing).map(async ({ id }): Promise<[string, Reading]> => {
      const reading =
        id === self
          ? meter.takeReading()
          : await tryWithin(LOAD_TIMEOUT_MS, mdsPeers.get(id).call(memberCalls, 'load', null));
      // A server that does not answer counts as having had no requests.
      return [id, reading ?? addReadings([])];
    });
    return new Map(await Promise.all(answers));
  }
}
