import type { Log } from '../../base/log.js';
import { tune, type TuningState } from '../../policy/anu/tuning.js';
import type { Reading } from '../../policy/eqp/load.js';
import type { GovernorStatus } from '../../wire/model/reports.js';
import type { ViewRecord } from '../membership/view-record.js';
import { Decisions, Period } from './period.js';

/** Runs ANU in the delegate: after each period, rescales the map by the servers' latencies in that period. */
export class Tuner {
  private readonly decisions: Decisions;
  private period = new Period();
  private state: TuningState | undefined;
  private placedEpoch = 0;
  private last = { meanLatencySeconds: 0, reason: 'no period has ended yet' };

  constructor(
    private readonly views: ViewRecord,
    log: Log,
  ) {
    this.decisions = new Decisions(log);
  }

  async step(readings: ReadonlyMap<string, Reading>, seconds: number): Promise<void> {
    const { settings, placement, placedEpoch } = this.views.current;
    if (placedEpoch !== this.placedEpoch) {
      // A server has come or gone, or a file set was pinned: what was learnt of the old map no longer holds.
      this.placedEpoch = placedEpoch;
      this.state = undefined;
      this.period = new Period();
      return;
    }
    this.period.add(readings, seconds);
    if (this.period.seconds < settings.tuningSeconds) return;
    const reports = [...this.period.readings].map(([id, { requests, waitSeconds, serviceSeconds }]) => {
      return [id, { requests, meanLatencySeconds: (waitSeconds + serviceSeconds) / requests }] as const;
    });
    this.period = new Period();
    const { map, changed, state, idle, meanLatencySeconds, reason } = tune(placement.map, new Map(reports), this.state);
    this.state = settings.tuning ? state : undefined;
    this.last = { meanLatencySeconds, reason: settings.tuning ? reason : 'tuning is off' };
    if (!changed || !settings.tuning) return;
    const next = await this.views.update((view) => {
      if (view.placedEpoch === placedEpoch) view.placement.map = map;
    });
    this.placedEpoch = next.placedEpoch;
    this.decisions.add(
      'rescaled the map',
      idle.length > 0 ? `${reason}; no share is left to ${idle.join(', ')}` : reason,
    );
  }

  status(): GovernorStatus['tuning'] {
    return { ...this.last, decisions: this.decisions.list };
  }
}
