import { z } from 'zod';
import { natural } from './basics.js';

export const HEALTH_STATES = ['ok', 'warning', 'error'] as const;

/** With a `warning` every file can be read and written. With an `error` some cannot, or the cluster cannot tell. */
const problem = z.object({ severity: z.enum(['warning', 'error']), what: z.string(), remedy: z.string() });
export type HealthProblem = z.infer<typeof problem>;

const fileCounts = z.object({ total: natural, shortOfCopies: natural, onOneMachine: natural, unreadable: natural });
export type FileCounts = z.infer<typeof fileCounts>;

export const health = z.object({
  state: z.enum(HEALTH_STATES),
  problems: z.array(problem),
  /** A count is null if it could not be taken. */
  files: z.record(fileCounts.keyof(), natural.nullable()),
  /** How long ago the counting of the files began. */
  countedSecondsAgo: z.number().nullable(),
});
export type Health = z.infer<typeof health>;

export const NOT_COUNTED = { total: null, shortOfCopies: null, onOneMachine: null, unreadable: null };

export function stateOf(problems: readonly HealthProblem[]): Health['state'] {
  if (problems.some(({ severity }) => severity === 'error')) return 'error';
  return problems.length > 0 ? 'warning' : 'ok';
}

/** A file that is less safe than it should be, or that the keeper has work for. */
export const fileAtRisk = z.object({
  ino: natural,
  unreadable: z.boolean(),
  shortOfCopies: z.boolean(),
  onOneMachine: z.boolean(),
  /** Files with the lowest number are healed first. It is null if nothing can be done for the file now. */
  urgency: natural.nullable(),
});
export type FileAtRisk = z.infer<typeof fileAtRisk>;
