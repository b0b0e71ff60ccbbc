import { z } from 'zod';
import { FsError } from '../../base/errno.js';
import { copies, cost, deviceClass, deviceCosts, natural, serverId } from './basics.js';

export const address = z.object({ host: z.string(), port: natural.max(65535) });

export const member = address.extend({
  id: serverId,
  /** New with each start. Every commit of the server is fenced by it. */
  incarnation: natural,
  alive: z.boolean(),
  /** Only a server that is alive and active has file sets. */
  duty: z.enum(['active', 'drained', 'standby']),
  emulated: z.boolean(),
  /** The last epoch under which it has let go of the file sets that are no longer its own. */
  releasedEpoch: natural,
  /** The name of its machine. */
  machine: z.string(),
});
export type Member = z.infer<typeof member>;

/** What a data server says of itself. */
export const dataServerReport = address.extend({
  id: serverId,
  class: deviceClass,
  machine: z.string(),
  emulated: z.boolean(),
  /** The same for servers that share a file system. */
  volume: z.string(),
  /** How many times as long as the probe predicts its requests take. 1 unless it has clearly become slow. */
  slowdown: z.number().min(1),
  /** In the view it is kept up to date only roughly. */
  freeBytes: natural,
  totalBytes: natural,
});

/** Here and below, format 1 lacks the fields that have a default, but for the first settings. */
export const dataServer = dataServerReport.extend({
  alive: z.boolean(),
  /** A draining server gets no new data. A removed one counts as lost, and may not return. */
  duty: z.enum(['active', 'draining', 'removed']),
  /** From the last probe. */
  costs: deviceCosts.nullable(),
  downSinceMs: natural.nullable().default(null),
  /** Why its disk was turned away at its last start. */
  refusal: z.enum(['blank', 'damaged', 'outdated', 'superseded']).nullable().default(null),
  /** However long it is down, its copies are not made again elsewhere. */
  held: z.boolean().default(false),
  /** When its disk was last found to have lost its objects; 0 if never. */
  emptiedAtMs: natural.default(0),
  /** The keeper has yet to find out what it lost then. */
  rebuilding: z.boolean().default(false),
  /** False from a restore until its objects have been compared with the namespace. */
  surveyed: z.boolean().default(true),
});
export type DataServer = z.infer<typeof dataServer>;

/** See `Placement` in policy/filesets.ts. */
export const placement = z.object({
  map: z.object({ partitions: z.array(z.object({ server: z.string(), fill: natural }).nullable()) }),
  pins: z.record(z.string(), z.string()),
});

export const settings = z.object({
  copies: copies.default(1),
  /** How long a silent client keeps its locks and its unlinked files. */
  clientLeaseSeconds: z.number().min(1).max(3600).default(20),
  /** ANU. */
  tuning: z.boolean().default(true),
  tuningSeconds: z.number().min(0.5).max(3600).default(10),
  /** DAM. */
  fairness: z.boolean().default(true),
  expectedUsers: natural.max(10_000).default(0),
  /** EQP. */
  power: z.boolean().default(false),
  powerSeconds: z.number().min(1).max(3600).default(30),
  targetWaitSeconds: z.number().positive().max(60).default(0.02),
  minServers: natural.min(1).default(1),
  /** For each data server. 0 turns the scrub off. */
  scrubBytesPerSecond: z
    .number()
    .nonnegative()
    .default(4 << 20),
  scrubSeconds: z
    .number()
    .min(1)
    .default(7 * 86_400),
  /** For how long a data server may be down before its copies are made again elsewhere. */
  healAfterSeconds: z.number().nonnegative().default(600),
  /** For the whole cluster. 0 is no limit. */
  healBytesPerSecond: z.number().nonnegative().default(0),
  backupSeconds: z
    .number()
    .min(1)
    .max(30 * 86_400)
    .default(3600),
});
export type Settings = z.infer<typeof settings>;

/** What every process knows of the cluster. It is one record in the store, changed only by compare and swap. */
export const view = z.object({
  epoch: natural,
  delegate: z.string(),
  members: z.array(member),
  placement,
  /** The epoch at which `placement` was made. */
  placedEpoch: natural,
  /** Placements that some server may still be acting on. A file set is served only while all agree on it. */
  earlier: z.array(placement),
  dataServers: z.array(dataServer),
  network: cost.nullable(),
  probedAtMs: natural.nullable(),
  settings,
  /** Raised by each load of a dump, where `epoch` counts the changes of this record. It is the time of that load. */
  clusterEpoch: natural.default(1),
  /** The last such epoch that went back in time; 0 if none has. */
  restoredEpoch: natural.default(0),
  /** The epoch in which the backup was made that it went back to. */
  backupEpoch: natural.default(0),
  /** Until the files of a restored namespace have been found on the disks, only the keeper is served. */
  restoring: z.boolean().default(false),
  /** Files that are on the disks and newer than the restored namespace, until `fsck --repair` has named them. */
  unnamedFiles: natural.default(0),
});
export type View = z.infer<typeof view>;

export function findMember({ members }: View, id: string): Member | undefined {
  return members.find((candidate) => candidate.id === id);
}

/** Those that have not been removed, also if they are down. */
export function presentDataServers({ dataServers }: View): DataServer[] {
  return dataServers.filter(({ duty }) => duty !== 'removed');
}

/** The copies on a data server that has been down since before this time are made again elsewhere. */
export function healIfDownBeforeMs({ settings }: View): number {
  return Date.now() - 1000 * settings.healAfterSeconds;
}

/** For sorting servers: hdd2 comes before hdd10. */
export function byId(a: { id: string }, b: { id: string }): number {
  return a.id.localeCompare(b.id, 'en', { numeric: true });
}

export function findDataServer({ dataServers }: View, id: string): DataServer | undefined {
  return dataServers.find((candidate) => candidate.id === id);
}

/** Fails with ERETRY if the metadata server is down. */
export function liveMember(current: View, id: string): Member {
  const found = findMember(current, id);
  if (!found?.alive) throw new FsError('ERETRY', `metadata server ${id} is down`);
  return found;
}
