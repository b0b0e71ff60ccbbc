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

const ANSWER_MS = 1000;
const POWER_STEP_MS = 1000;
const IDLE_STEP_MS = 2000;

export interface GovernorParts {
  self: string;
  views: ViewRecord;
  colleagues: MdsPeers;
  meter: Meter;
  hooks: Hooks;
  log: Log;
}

/** While this server is the delegate, gathers the load of all, for ANU and EQP. */
export class Governor {
  private tuner: Tuner;
  private power: Power;
  private governing = false;
  private askedAtMs = 0;

  constructor(private readonly parts: GovernorParts) {
    this.tuner = new Tuner(parts.views, parts.log);
    this.power = new Power(parts);
  }

  /** Returns the time until the next step. */
  async step(): Promise<number> {
    const { self, views, log } = this.parts;
    const wasGoverning = this.governing;
    this.governing = views.current.delegate === self;
    if (!this.governing) return POWER_STEP_MS;
    const readings = await this.gather();
    const seconds = (performance.now() - this.askedAtMs) / 1000;
    this.askedAtMs = performance.now();
    if (wasGoverning) {
      await this.power.step(readings, seconds);
      await this.tuner.step(readings, seconds);
    } else {
      // The first readings cover an unknown time.
      this.tuner = new Tuner(views, log);
      this.power = new Power(this.parts);
    }
    const { power, tuningSeconds } = views.current.settings;
    return Math.min(power ? POWER_STEP_MS : IDLE_STEP_MS, 1000 * tuningSeconds);
  }

  status(): GovernorStatus {
    return { tuning: this.tuner.status(), power: this.power.status() };
  }

  private async gather(): Promise<Map<string, Reading>> {
    const { self, views, colleagues, meter } = this.parts;
    const answers = views.current.members.filter(isServing).map(async ({ id }): Promise<[string, Reading]> => {
      const reading =
        id === self ? meter.take() : await tryWithin(ANSWER_MS, colleagues.get(id).call(memberCalls, 'load', null));
      return [id, reading ?? addReadings([])];
    });
    return new Map(await Promise.all(answers));
  }
}
