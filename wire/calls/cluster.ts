// The calls for sessions, membership and administration, and those that metadata servers make to each other and to
// clients.
import { z } from 'zod';
import { cost, deviceCosts, natural, nothing, serverId } from '../model/basics.js';
import { backupId, diskStamp, diskState } from '../model/disks.js';
import { fileAtRisk, health } from '../model/health.js';
import { leaseLevel, leaseUse } from '../model/leases.js';
import { fairnessStatus, governorStatus, loadReading, memberStats, userUsage } from '../model/reports.js';
import { dataServerReport, member, view } from '../model/view.js';
import { call } from './table.js';

/** Every server answers this. */
export const pingCalls = { ping: call(nothing, z.object({ pid: natural, nowMs: natural })) };

/** The name of the keeper's session starts with this. */
export const KEEPER_PREFIX = 'keeper';

/** An object is named by its file's inode number and its own id. */
export const objectName = z.object({ ino: natural, object: natural });
export type ObjectName = z.infer<typeof objectName>;

const page = z.object({ after: natural, limit: natural.min(1).max(10_000) });

/** The calls that any metadata server accepts. */
export const clusterCalls = {
  ...pingCalls,
  /** Returns the view, or null if the caller already has it. */
  view: call(z.object({ knownEpoch: natural }), view.nullable()),
  /**
   * Starts the caller's session or renews it. `expired` says that this server ended the session in the meantime.
   * `usesOldLeases` is set until the client has stopped using the leases of connections that have closed.
   */
  renew: call(
    z.object({ knownEpoch: natural, leases: leaseUse, usesOldLeases: z.boolean() }),
    z.object({ expired: z.boolean(), view: view.nullable() }),
  ),
  /** Only extends the term of the caller's leases, as every call on the namespace does too. */
  extendTerm: call(nothing, nothing),
  /** Also gives up the caller's leases. */
  endSession: call(nothing, nothing),

  /**
   * A data server asks whether it may serve its disk. If not, the call fails with EREFUSED. `recorded` is the disk's
   * counter as the store has it. Given a `replacement`, the server must quarantine its objects and take that identity.
   */
  admit: call(
    z.object({ id: serverId, state: diskState, emptied: z.boolean() }),
    z.object({ recorded: natural, replacement: diskStamp.nullable() }),
  ),
  /**
   * A data server's heartbeat to the delegate. The reply's `garbage` has named batches of objects to delete, and a
   * later report lists the batches that are done in `deleted`.
   */
  report: call(
    z.object({
      server: dataServerReport,
      proof: diskStamp,
      deleted: z.array(z.string()),
      /** Each user's use of the device since the last report. */
      users: z.array(userUsage),
    }),
    z.object({
      costs: deviceCosts.nullable(),
      clusterEpoch: natural,
      /** The value of the disk's counter that is now durable in the store. */
      confirmed: natural,
      /** An opaque value, which differs from one reply to the next while the namespace is changing. */
      changeMark: z.string(),
      /** The weight of each uid in the fair queue. Null turns fair queueing off. */
      weights: z.array(z.tuple([natural, z.number().positive()])).nullable(),
      garbage: z.array(z.object({ name: z.string(), objects: z.array(objectName) })),
    }),
  ),

  setCosts: call(z.object({ costs: z.record(serverId, deviceCosts), network: cost }), view),
  /** The duty `gone` deletes the server from the view. */
  setDuty: call(
    z.object({ id: serverId, duty: z.enum([...member.shape.duty.options, 'draining', 'removed', 'gone']) }),
    view,
  ),
  /** Lets the server, at its next start, treat whatever disk it finds as a new one. */
  replaceDisk: call(serverId, nothing),
  /** While a server is held, its copies are not healed onto other servers, however long it is down. */
  holdServer: call(z.object({ id: serverId, held: z.boolean() }), view),
  /** Records that the keeper has determined which objects the server lost at `emptiedAtMs`. */
  endRebuild: call(z.object({ id: serverId, emptiedAtMs: natural }), view),
  /**
   * Records that the keeper has compared these servers' objects with a restored namespace, or that `fsck` has given
   * names to the files which that namespace lacked.
   */
  endSurvey: call(z.object({ servers: z.array(serverId), unnamedFiles: natural }), view),
  /** Returns those of `inos` that have objects queued for deletion on the data server. */
  awaitingDeletion: call(z.object({ server: serverId, inos: z.array(natural) }), z.array(natural)),
  /** With `fresh` the files are counted again, unless that takes too long. */
  health: call(z.object({ fresh: z.boolean() }), health),
  /**
   * Returns the files at risk in one page of inodes. `next` is the `after` of the following page, or null at the end.
   * With `askServers` the data servers are asked whether they are up; otherwise the view is trusted.
   */
  atRisk: call(
    z.object({ after: natural, only: z.enum(['all', 'unsettled']), askServers: z.boolean() }),
    z.object({ files: z.array(fileAtRisk), next: natural.nullable() }),
  ),
  /** Returns a description of the store's damage, or null if the store is intact. */
  verifyStore: call(nothing, z.string().nullable()),
  /** Backs the store up on data servers. */
  backup: call(nothing, z.object({ id: backupId, servers: z.array(serverId) })),
  setSettings: call(z.record(z.string(), z.union([z.number(), z.boolean()])), view),
  stats: call(nothing, memberStats),
  /** Returns what DAM is doing on the delegate. */
  fairness: call(nothing, fairnessStatus),
  /** Returns what ANU and EQP are doing on the delegate. */
  governor: call(nothing, governorStatus),
  pin: call(z.object({ fileset: natural, server: serverId.nullable() }), view),
  /** Lists the numbers of the file sets in order, except for the root's, which is 0. */
  filesets: call(page, z.array(natural)),
  /** Lists inode numbers in order. The `unsettled` ones are those of files that the keeper has work for. */
  inodes: call(page.extend({ only: z.enum(['all', 'unsettled']) }), z.array(natural)),
};
export type ClusterCalls = typeof clusterCalls;

/** Calls between metadata servers. */
export const memberCalls = {
  /** Says that the view or a template has changed. */
  notifyViewChange: call(nothing, nothing),
  /** Returns the server's load since it was last asked. */
  load: call(nothing, loadReading),
  /**
   * The owner recalls its clients' leases above `keep`, and stops serving `ino` until the loan is returned. A commit
   * that relies on the loan must check `guard`.
   */
  borrow: call(z.object({ loan: z.string(), ino: natural, keep: leaseLevel }), z.object({ guard: z.string() })),
  /** Says that a template has been set, which outdates what clients have cached about the layouts of new files. */
  recallLeases: call(nothing, nothing),
  /** `changedKeys` is null if the borrower does not know whether its commit went through. */
  returnLoan: call(z.object({ loan: z.string(), changedKeys: z.array(z.string()).nullable() }), nothing),
};

/** Calls from a metadata server to a client. */
export const clientCalls = {
  newView: call(view, nothing),
  /**
   * Returns which of these files the client has open. Where a generation is given, only an earlier generation counts.
   */
  whichOpen: call(z.array(z.object({ ino: natural, generation: natural.nullable() })), z.array(natural)),
  /** Answers once the client has released the locks of all descriptors of this file that have been closed. */
  finishCloses: call(natural, nothing),
  /** Returns all the files that the client has open. */
  openFiles: call(nothing, z.array(natural)),
  /** Answers once the client has stopped using what the notices so far have recalled of these inodes. */
  finishRecalls: call(z.array(natural), nothing),
};
