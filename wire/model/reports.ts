// The reports that processes give of their load, for the controllers and for monitoring.
import { z } from 'zod';
import { natural } from './basics.js';

const amount = z.number().nonnegative();

/** `seconds` is device time as the probed costs predict it. */
export const userUsage = z.object({ uid: natural, bytes: amount, seconds: amount });
export type UserUsage = z.infer<typeof userUsage>;

/** All fields are totals since the server started, except `queued`, which is the current number. */
export const deviceStats = z.object({
  reads: amount,
  writes: amount,
  readBytes: amount,
  writtenBytes: amount,
  /** Device time as the probed costs predict it. */
  busySeconds: amount,
  latencySeconds: amount,
  queued: amount,
  repairedBlocks: amount,
  /** Bytes copied from other data servers, to heal or migrate copies. */
  pulledBytes: amount,
});
export type DeviceStats = z.infer<typeof deviceStats>;

export const memberStats = z.object({ calls: amount, busySeconds: amount, latencySeconds: amount, queued: amount });
export type MemberStats = z.infer<typeof memberStats>;

/** See `Reading` in policy/eqp/load.ts. */
export const loadReading = z.object({
  requests: amount,
  waitSeconds: amount,
  serviceSeconds: amount,
  serviceSquares: amount,
  gaps: amount,
  gapSeconds: amount,
  gapSquares: amount,
});

const byClass = z.object({ hdd: amount, ssd: amount });

/** Rates are in bytes per second, over the last few seconds. */
export const fairnessStatus = z.object({
  enabled: z.boolean(),
  expectedUsers: natural,
  capacity: byClass,
  users: z.array(z.object({ uid: natural, hitRatio: amount, allotted: byClass, achieved: byClass })),
});
export type FairnessStatus = z.infer<typeof fairnessStatus>;

const decision = z.object({ atMs: natural, action: z.string(), reason: z.string() });
export type Decision = z.infer<typeof decision>;

/** What ANU (`tuning`) and EQP (`power`) have done since this server became the delegate. */
export const governorStatus = z.object({
  tuning: z.object({ meanLatencySeconds: amount, reason: z.string(), decisions: z.array(decision) }),
  power: z.object({
    servers: z.array(z.object({ id: z.string(), state: z.enum(['active', 'waking', 'leaving', 'standby', 'failed']) })),
    callsPerSecond: amount,
    waitSeconds: amount,
    model: z.string(),
    reason: z.string(),
    decisions: z.array(decision),
    joules: amount,
    allOnJoules: amount,
  }),
});
export type GovernorStatus = z.infer<typeof governorStatus>;

/** See `WorkloadSummary` in policy/padp/summary.ts. */
export const workloadSummary = z.object({
  zoneBytes: natural.min(1),
  endBytes: natural,
  processes: amount,
  cells: z
    .array(
      z.object({
        zone: natural.max(16),
        op: z.enum(['read', 'write']),
        access: z.enum(['sequential', 'random']),
        buffered: z.boolean(),
        count: z.number().positive(),
        bytes: amount,
        aligned: amount,
      }),
    )
    .max(4096),
});
