import type { Log } from '../../base/log.js';
import { addReadings, type Reading } from '../../policy/eqp/load.js';
import type { Decision } from '../../wire/model/reports.js';

const KEPT_DECISIONS = 50;

/** Adds up each server's readings over one tuning period of ANU or EQP. */
export class Period {
  readonly readings = new Map<string, Reading>();
  seconds = 0;

  add(readings: ReadonlyMap<string, Reading>, seconds: number): void {
    for (const [id, reading] of readings)
      this.readings.set(id, addReadings([reading, this.readings.get(id) ?? addReadings([])]));
    this.seconds += seconds;
  }
}

/** A controller's last decisions, which also go to the log. */
export class Decisions {
  readonly list: Decision[] = [];

  constructor(private readonly log: Log) {}

  add(action: string, reason: string): void {
    this.log.info({ reason }, action);
    this.list.push({ atMs: Date.now(), action, reason });
    if (this.list.length > KEPT_DECISIONS) this.list.shift();
  }
}
