import { z } from 'zod';
import { cost, deviceCosts, natural, nothing, serverId } from '../model/basics.js';
import { fairnessStatus, governorStatus, memberStats, reading, userUsage } from '../model/reports.js';
import { dataServer, member, view } from '../model/view.js';
import { call } from './table.js';

/** Every server answers this. */
export const pingCalls = { ping: call(nothing, z.object({ pid: natural, nowMs: natural })) };

export const objectName = z.object({ ino: natural, object: natural });
export type ObjectName = z.infer<typeof objectName>;

const page = z.object({ after: natural, limit: natural.min(1).max(10_000) });

/** Calls that any metadata server takes. */
export const clusterCalls = {
  ...pingCalls,
  /** Null if the caller's epoch is still the newest. */
  view: call(z.object({ knownEpoch: natural }), view.nullable()),
  /** Starts or prolongs the caller's session. `lapsed` says that this server has ended it in the meantime. */
  renew: call(z.object({ knownEpoch: natural }), z.object({ lapsed: z.boolean(), view: view.nullable() })),
  goodbye: call(nothing, nothing),

  /** A data server's heartbeat, for the delegate. The reply has objects to delete; `deleted` names earlier ones. */
  report: call(
    z.object({
      server: dataServer.omit({ alive: true, duty: true, costs: true }),
      deleted: z.array(z.string()),
      /** Since the last report. */
      users: z.array(userUsage),
    }),
    z.object({
      costs: deviceCosts.nullable(),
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
  setSettings: call(z.record(z.string(), z.union([z.number(), z.boolean()])), view),
  stats: call(nothing, memberStats),
  /** What the delegate's DAM, ANU and EQP are doing. */
  fairness: call(nothing, fairnessStatus),
  governor: call(nothing, governorStatus),
  pin: call(z.object({ fileset: natural, server: serverId.nullable() }), view),
  /** The numbers of the file sets, in order. The root's is 0, and is left out. */
  filesets: call(page, z.array(natural)),
  /** Inode numbers in order: all, or those of files with a stale copy or a migration under way. */
  inodes: call(page.extend({ only: z.enum(['all', 'unsettled']) }), z.array(natural)),
};
export type ClusterCalls = typeof clusterCalls;

/** Calls between metadata servers. */
export const memberCalls = {
  /** Says that the view or a template has changed. */
  nudge: call(nothing, nothing),
  /** The server's load since it was last asked. */
  load: call(nothing, reading),
  /** Stops serving `ino` until the loan is returned. A commit that relies on it must check `fence`. */
  borrow: call(z.object({ loan: z.string(), ino: natural }), z.object({ fence: z.string() })),
  /** Null keys mean that the borrower does not know whether its commit went through. */
  giveBack: call(z.object({ loan: z.string(), changedKeys: z.array(z.string()).nullable() }), nothing),
};

/** Calls from a metadata server to a client. */
export const clientCalls = {
  newView: call(view, nothing),
  /** Which of these files the client has open: at all, or where a generation is given, at an earlier one. */
  holds: call(z.array(z.object({ ino: natural, generation: natural.nullable() })), z.array(natural)),
};
