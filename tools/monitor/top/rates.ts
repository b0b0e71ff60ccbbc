// Servers report running totals. This file turns two such reports into rates.

import type { DeviceStats, MemberStats } from '../../../wire/model/reports.js';

/** A server's running totals at one moment. They start from 0 again when the server restarts. */
export interface Totals<Stats> {
  pid: number;
  atMs: number;
  stats: Stats;
}

export interface Load {
  requestsPerSecond: number;
  queued: number;
  /** The mean latency, or null if no request was answered in the interval. */
  latencySeconds: number | null;
  /**
   * Busy time divided by elapsed time. A device's busy time is estimated from its probe, so caching can take this above
   * 1.
   */
  utilisation: number;
}

export interface DeviceLoad extends Load {
  readBytesPerSecond: number;
  writeBytesPerSecond: number;
}

/** Returns the increase per second of the total that its argument selects. */
type Rate<Stats> = (total: (stats: Stats) => number) => number;

function rateBetween<Stats>(before?: Totals<Stats>, now?: Totals<Stats>): Rate<Stats> | undefined {
  if (!before || !now || before.pid !== now.pid || now.atMs <= before.atMs) return undefined;
  return (total) => (1000 * Math.max(0, total(now.stats) - total(before.stats))) / (now.atMs - before.atMs);
}

function loadOf<Stats extends Omit<MemberStats, 'calls'>>(rate: Rate<Stats>, requests: number, now: Stats): Load {
  return {
    requestsPerSecond: requests,
    queued: now.queued,
    latencySeconds: requests > 0 ? rate((stats) => stats.latencySeconds) / requests : null,
    utilisation: rate((stats) => stats.busySeconds),
  };
}

/** Returns null unless both totals exist and come from the same process. */
export function memberLoad(before?: Totals<MemberStats>, now?: Totals<MemberStats>): Load | null {
  const rate = rateBetween(before, now);
  if (!rate || !now) return null;
  const requests = rate(({ calls }) => calls);
  return loadOf(rate, requests, now.stats);
}

/** Returns null unless both totals exist and come from the same process. */
export function deviceLoad(before?: Totals<DeviceStats>, now?: Totals<DeviceStats>): DeviceLoad | null {
  const rate = rateBetween(before, now);
  if (!rate || !now) return null;
  const requests = rate(({ reads, writes }) => reads + writes);
  return {
    ...loadOf(rate, requests, now.stats),
    readBytesPerSecond: rate(({ readBytes }) => readBytes),
    writeBytesPerSecond: rate(({ writtenBytes }) => writtenBytes),
  };
}
