import { z } from 'zod';
import { cost, deviceCosts, natural, nothing, serverId } from '../model/basics.js';
import { backupId, diskStamp, diskState } from '../model/disks.js';
import { fileAtRisk, health } from '../model/health.js';
import { fairnessStatus, governorStatus, loadReading, memberStats, userUsage } from '../model/reports.js';
import { dataServerReport, member, view } from '../model/view.js';
import { call } from './table.js';

/** Every server answers this. */
export const pingCalls = { ping: call(nothing, z.object({ pid: natural, nowMs: natural })) };

/** The keeper's session has a name that starts so. */
export const KEEPER_PREFIX = 'keeper';

export const objectName = z.object({ ino: natural, object: natural });
export type ObjectName = z.infer<typeof objectName>;

const page = z.object({ after: natural, limit: natural.min(1).max(10_000) });

/** Calls that any metadata server takes. */
export const clusterCalls = {
  ...pingCalls,
  /** Null if the caller has this one. */
  view: call(z.object({ knownEpoch: natural }), view.nullable()),
  /** Starts or prolongs the caller's session. `lapsed` says that this server has ended it in the meantime. */
  renew: call(z.object({ knownEpoch: natural }), z.object({ expired: z.boolean(), view: view.nullable() })),
  endSession: call(nothing, nothing),

  /**
   * A data server asks whether its disk may be served, and is refused with EREFUSED. `recorded` is the counter that the
   * store has of it. With a `replacement`, it is to set its objects aside and take that identity.
   */
  admit: call(
    z.object({ id: serverId, state: diskState, emptied: z.boolean() }),
    z.object({ recorded: natural, replacement: diskStamp.nullable() }),
  ),
  /** A data server's heartbeat, for the delegate. The reply has objects to delete; `deleted` names earlier ones. */
  report: call(
    z.object({
      server: dataServerReport,
      proof: diskStamp,
      deleted: z.array(z.string()),
      /** Since the last report. */
      users: z.array(userUsage),
    }),
    z.object({
      costs: deviceCosts.nullable(),
      clusterEpoch: natural,
      /** The disk's counter that the store now has durably. */
      confirmed: natural,
      /** Differs from report to report while the namespace changes. */
      changeMark: z.string(),
      /** For the fair queue, by uid. Null turns it off. */
      weights: z.array(z.tuple([natural, z.number().positive()])).nullable(),
      garbage: z.array(z.object({ name: z.string(), objects: z.array(objectName) })),
    }),
  ),

  setCosts: call(z.object({ costs: z.record(serverId, deviceCosts), network: cost }), view),
  /** `gone` forgets the server. */
  setDuty: call(
    z.object({ id: serverId, duty: z.enum([...member.shape.duty.options, 'draining', 'removed', 'gone']) }),
    view,
  ),
  /** Lets the server's next start take whatever disk it finds for a new one. */
  replaceDisk: call(serverId, nothing),
  holdServer: call(z.object({ id: serverId, held: z.boolean() }), view),
  /** The keeper has found out what the server lost at `emptiedAtMs`. */
  endRebuild: call(z.object({ id: serverId, emptiedAtMs: natural }), view),
  /** The keeper has compared these servers with a restored namespace, or `fsck` has named the files that it lacked. */
  endSurvey: call(z.object({ servers: z.array(serverId), unnamedFiles: natural }), view),
  /** Those of the inodes that have objects which the data server has been told to delete. */
  awaitingDeletion: call(z.object({ server: serverId, inos: z.array(natural) }), z.array(natural)),
  /** With `fresh` the files are counted anew, unless that takes too long. */
  health: call(z.object({ fresh: z.boolean() }), health),
  /** Of one page of inodes. `next` is the `after` of the following page, or null. The view says who is up, unless `askServers`. */
  atRisk: call(
    z.object({ after: natural, only: z.enum(['all', 'unsettled']), askServers: z.boolean() }),
    z.object({ files: z.array(fileAtRisk), next: natural.nullable() }),
  ),
  /** Says how the store is damaged, if it is. */
  verifyStore: call(nothing, z.string().nullable()),
  /** Backs the store up on data servers. */
  backup: call(nothing, z.object({ id: backupId, servers: z.array(serverId) })),
  setSettings: call(z.record(z.string(), z.union([z.number(), z.boolean()])), view),
  stats: call(nothing, memberStats),
  /** What the delegate's DAM, ANU and EQP are doing. */
  fairness: call(nothing, fairnessStatus),
  governor: call(nothing, governorStatus),
  pin: call(z.object({ fileset: natural, server: serverId.nullable() }), view),
  /** The numbers of the file sets, in order. The root's is 0, and is left out. */
  filesets: call(page, z.array(natural)),
  /** Inode numbers in order: all, or those of files that the keeper has work for. */
  inodes: call(page.extend({ only: z.enum(['all', 'unsettled']) }), z.array(natural)),
};
export type ClusterCalls = typeof clusterCalls;

/** Calls between metadata servers. */
export const memberCalls = {
  /** Says that the view or a template has changed. */
  notifyViewChange: call(nothing, nothing),
  /** The server's load since it was last asked. */
  load: call(nothing, loadReading),
  /** Stops serving `ino` until the loan is returned. A commit that relies on it must check `fence`. */
  borrow: call(z.object({ loan: z.string(), ino: natural }), z.object({ guard: z.string() })),
  /** Null keys mean that the borrower does not know whether its commit went through. */
  returnLoan: call(z.object({ loan: z.string(), changedKeys: z.array(z.string()).nullable() }), nothing),
};

/** Calls from a metadata server to a client. */
export const clientCalls = {
  newView: call(view, nothing),
  /** Which of these files the client has open: at all, or where a generation is given, at an earlier one. */
  whichOpen: call(z.array(z.object({ ino: natural, generation: natural.nullable() })), z.array(natural)),
  /** Answers once the client has given up the locks of all descriptors of this file that have been closed. */
  finishCloses: call(natural, nothing),
};
