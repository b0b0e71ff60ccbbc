// The view is what every process knows of the cluster: its servers, which metadata server owns each file set, and the
// settings. It is one record in the store, and changes only by compare-and-swap.
import { z } from 'zod';
import { FsError } from '../../base/errno.js';
import { copies, cost, deviceClass, deviceCosts, natural, serverId } from './basics.js';

export const address = z.object({ host: z.string(), port: natural.max(65535) });

/** A metadata server. */
export const member = address.extend({
  id: serverId,
  /** Changes each time the server starts. Every commit of the server is guarded by it. */
  incarnation: natural,
  alive: z.boolean(),
  /** Only a server that is alive and active has file sets. */
  duty: z.enum(['active', 'drained', 'standby']),
  emulated: z.boolean(),
  /** The last epoch for which the server has released the file sets that it no longer owns. */
  releasedEpoch: natural,
  /** The name of its machine. */
  machine: z.string(),
});
export type Member = z.infer<typeof member>;

/** What a data server reports about itself in each heartbeat. */
export const dataServerReport = address.extend({
  id: serverId,
  class: deviceClass,
  machine: z.string(),
  emulated: z.boolean(),
  /** Identifies the underlying file system, so it is equal for servers that share one. */
  volume: z.string(),
  /**
   * The measured time of requests divided by the time that the probe predicts. It is 1 unless the device is clearly
   * slow.
   */
  slowdown: z.number().min(1),
  /** The view's copy of this number is only roughly up to date. */
  freeBytes: natural,
  totalBytes: natural,
});

/** Here and below, the fields that have a default are missing in format 1, except for the original settings. */
export const dataServer = dataServerReport.extend({
  alive: z.boolean(),
  /** A draining server gets no new data. A removed one counts as lost, and may not return. */
  duty: z.enum(['active', 'draining', 'removed']),
  /** The costs that the last probe measured. */
  costs: deviceCosts.nullable(),
  downSinceMs: natural.nullable().default(null),
  /** Why its disk was refused at its last start. */
  refusal: z.enum(['blank', 'damaged', 'outdated', 'superseded']).nullable().default(null),
  /** A held server's copies are not healed onto other servers, however long it is down. */
  held: z.boolean().default(false),
  /** When its disk was last found to have lost its objects, or 0 if that has never happened. */
  emptiedAtMs: natural.default(0),
  /** The keeper has yet to determine which objects were lost at `emptiedAtMs`. */
  rebuilding: z.boolean().default(false),
  /** This is false after a restore, until the server's objects have been compared with the namespace. */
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
  /** How long an unresponsive client keeps its locks and its unlinked files. */
  clientLeaseSeconds: z.number().min(1).max(3600).default(20),
  /** Whether ANU balances the metadata servers' load. */
  tuning: z.boolean().default(true),
  tuningSeconds: z.number().min(0.5).max(3600).default(10),
  /** Whether DAM shares the devices fairly between users. */
  fairness: z.boolean().default(true),
  expectedUsers: natural.max(10_000).default(0),
  /** Whether EQP suspends metadata servers that are not needed. */
  power: z.boolean().default(false),
  powerSeconds: z.number().min(1).max(3600).default(30),
  targetWaitSeconds: z.number().positive().max(60).default(0.02),
  minServers: natural.min(1).default(1),
  /** The scrub's rate on each data server. 0 turns the scrub off. */
  scrubBytesPerSecond: z
    .number()
    .nonnegative()
    .default(4 << 20),
  scrubSeconds: z
    .number()
    .min(1)
    .default(7 * 86_400),
  /** How long a data server may be down before its copies are healed onto other servers. */
  healAfterSeconds: z.number().nonnegative().default(600),
  /** The rate of healing in the whole cluster. 0 means no limit. */
  healBytesPerSecond: z.number().nonnegative().default(0),
  backupSeconds: z
    .number()
    .min(1)
    .max(30 * 86_400)
    .default(3600),
});
export type Settings = z.infer<typeof settings>;

export const view = z.object({
  /** Counts the changes of this record. */
  epoch: natural,
  /** The id of the metadata server that runs the controllers and the keeper. */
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
  /** Rises each time that a dump is loaded into the store, to the time of that load. It is unrelated to `epoch`. */
  clusterEpoch: natural.default(1),
  /** The last cluster epoch that began with a restore to an earlier state, or 0 if there has been none. */
  restoredEpoch: natural.default(0),
  /** The cluster epoch in which the backup for that restore was made. */
  backupEpoch: natural.default(0),
  /** Until the files of a restored namespace have been found on the disks, only the keeper is served. */
  restoring: z.boolean().default(false),
  /**
   * The number of files on the disks that are newer than the restored namespace, and that `fsck --repair` has yet to
   * name.
   */
  unnamedFiles: natural.default(0),
});
export type View = z.infer<typeof view>;

export function findMember({ members }: View, id: string): Member | undefined {
  return members.find((candidate) => candidate.id === id);
}

/** Returns the data servers that have not been removed, including those that are down. */
export function presentDataServers({ dataServers }: View): DataServer[] {
  return dataServers.filter(({ duty }) => duty !== 'removed');
}

/** The copies on a data server that has been down since before this time are healed onto other servers. */
export function healIfDownBeforeMs({ settings }: View): number {
  return Date.now() - 1000 * settings.healAfterSeconds;
}

/** Compares servers for sorting, so that hdd2 comes before hdd10. */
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
