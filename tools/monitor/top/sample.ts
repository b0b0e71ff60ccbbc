import type { AnuMap } from '../../../policy/anu/map.js';
import type { DeviceClass } from '../../../policy/costs.js';
import { sum } from '../../../policy/numbers.js';
import type { DeviceSpace } from '../../../wire/calls/data.js';
import type { Health } from '../../../wire/model/health.js';
import type { FairnessStatus, GovernorStatus } from '../../../wire/model/reports.js';
import type { DeviceLoad, Load } from './rates.js';

/** What `top` and the dashboard show. Whatever a server has not told us is null. */

interface ServerSample {
  id: string;
  state: 'up' | 'down' | 'standby';
  duty: string;
  emulated: boolean;
}

export interface MemberSample extends ServerSample {
  delegate: boolean;
  /** Of the occupied half of the ANU interval. */
  share: number;
  load: Load | null;
}

export interface DeviceSample extends ServerSample {
  class: DeviceClass;
  slowdown: number;
  /** Sequential, at the last probe. */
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
  /** The inode numbers of files with a stale copy or a migration under way, up to 10,000. */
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

export interface UserUse {
  uid: number;
  bytesPerSecond: number;
  allottedBytesPerSecond: number;
  /** Of what all users get. */
  share: number;
  ssdShare: number;
}

/** The busiest first. */
export function usersOf({ fairness }: Sample): UserUse[] {
  const users = fairness?.users ?? [];
  const total = sum(users, ({ achieved }) => achieved.hdd + achieved.ssd);
  return users
    .map(({ uid, achieved, allotted, hitRatio }) => ({
      uid,
      bytesPerSecond: achieved.hdd + achieved.ssd,
      allottedBytesPerSecond: allotted.hdd + allotted.ssd,
      share: (achieved.hdd + achieved.ssd) / (total || 1),
      ssdShare: hitRatio,
    }))
    .sort((a, b) => b.bytesPerSecond - a.bytesPerSecond);
}

export function tagsOf(server: MemberSample | DeviceSample): string[] {
  const notes = [
    'delegate' in server && server.delegate && 'delegate',
    server.duty !== 'active' && server.duty !== 'standby' && server.duty,
    'slowdown' in server && server.slowdown > 1 && `${server.slowdown}× slow`,
    server.emulated && 'emulated',
  ];
  return notes.flatMap((note) => note || []);
}

export function formatPercent(fraction: number): string {
  return `${Math.round(100 * fraction)}%`;
}

export function formatLatency(seconds: number | null | undefined): string {
  return typeof seconds === 'number' ? `${(1000 * seconds).toFixed(seconds < 0.01 ? 2 : 0)} ms` : '-';
}
