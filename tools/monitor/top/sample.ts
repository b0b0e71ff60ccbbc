// A sample is what `motley top` and the dashboard show at one moment. A field is null if its server did not answer.

import type { AnuMap } from '../../../policy/anu/map.js';
import type { DeviceClass } from '../../../policy/costs.js';
import { sum } from '../../../policy/numbers.js';
import type { DeviceSpace } from '../../../wire/calls/data.js';
import type { Health } from '../../../wire/model/health.js';
import type { FairnessStatus, GovernorStatus } from '../../../wire/model/reports.js';
import type { ServerState } from '../query.js';
import type { DeviceLoad, Load } from './rates.js';

interface ServerSample {
  id: string;
  state: ServerState;
  duty: string;
  emulated: boolean;
}

export interface MemberSample extends ServerSample {
  delegate: boolean;
  /** The server's fraction of the occupied half of the ANU interval, which is its expected share of the file sets. */
  share: number;
  load: Load | null;
}

export interface DeviceSample extends ServerSample {
  class: DeviceClass;
  slowdown: number;
  /** The sequential bandwidth that the last probe measured. */
  probed: { readBytesPerSecond: number; writeBytesPerSecond: number } | null;
  space: DeviceSpace | null;
  load: DeviceLoad | null;
}

export interface Sample {
  time: string;
  /** Whether a metadata server answered. */
  running: boolean;
  emulated: boolean;
  metadataServers: MemberSample[];
  dataServers: DeviceSample[];
  map: AnuMap;
  fairness: FairnessStatus | null;
  governor: (GovernorStatus & { tuningOn: boolean; powerOn: boolean }) | null;
  /** The inode numbers of up to 10,000 files that have a stale copy or are being migrated. */
  unsettled: number[] | null;
  health: Health;
}

export function throughputOf({ dataServers, metadataServers }: Sample): Record<'read' | 'write' | 'calls', number> {
  return {
    read: sum(dataServers, ({ load }) => load?.readBytesPerSecond ?? 0),
    write: sum(dataServers, ({ load }) => load?.writeBytesPerSecond ?? 0),
    calls: sum(metadataServers, ({ load }) => load?.requestsPerSecond ?? 0),
  };
}

export interface UserUsage {
  uid: number;
  bytesPerSecond: number;
  allottedBytesPerSecond: number;
  /** The user's fraction of the bandwidth that all users get. */
  share: number;
  ssdShare: number;
}

/** Lists the active users, with the busiest first. */
export function usersOf({ fairness }: Sample): UserUsage[] {
  const users = fairness?.users ?? [];
  const total = sum(users, ({ achieved }) => achieved.hdd + achieved.ssd);
  return users
    .map(({ uid, achieved, allotted, hitRatio }) => ({
      uid,
      bytesPerSecond: achieved.hdd + achieved.ssd,
      allottedBytesPerSecond: allotted.hdd + allotted.ssd,
      share: total > 0 ? (achieved.hdd + achieved.ssd) / total : 0,
      ssdShare: hitRatio,
    }))
    .sort((a, b) => b.bytesPerSecond - a.bytesPerSecond);
}

/** Returns the short labels that are shown beside a server's state. */
export function tagsOf(server: MemberSample | DeviceSample): string[] {
  const tags: string[] = [];
  if ('delegate' in server && server.delegate) tags.push('delegate');
  if (server.duty !== 'active' && server.duty !== 'standby') tags.push(server.duty);
  if ('slowdown' in server && server.slowdown > 1) tags.push(`${server.slowdown}× slow`);
  if (server.emulated) tags.push('emulated');
  return tags;
}

export function formatPercent(fraction: number): string {
  return `${Math.round(100 * fraction)}%`;
}

export function formatLatency(seconds: number | null | undefined): string {
  return typeof seconds === 'number' ? `${(1000 * seconds).toFixed(seconds < 0.01 ? 2 : 0)} ms` : '-';
}
