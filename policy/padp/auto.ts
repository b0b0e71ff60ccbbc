// Decides, for a directory under `--auto`, when new files get another layout and when an existing file is migrated.

import type { Region } from '../layout/layout.js';
import { sum } from '../numbers.js';
import type { Cluster } from './devices.js';
import { planLayout } from './planner.js';
import { predict } from './predict.js';
import { fits } from './space.js';
import { bytesOf, classesOf, CLIENT, uniformWorkload, type Workload } from './workload.js';

/**
 * A new layout must be predicted to be this many times as fast, which is more than the noise of probes and summaries.
 * Changing back would need the same gain, so the layout does not flap.
 */
const MIN_GAIN = 1.1;
/** A directory must have seen this many requests, or this many bytes, before anything is learned from them. */
const MIN_REQUESTS = 256;
const MIN_BYTES = 16 << 20;
/** A migration must save this many times its own duration, because its cost is certain and the saving is a guess. */
const MIN_PAYBACK = 2;

export interface LayoutDecision {
  adopt: boolean;
  /** The layout for new files from now on. */
  regions: readonly Region[];
  /**
   * The predicted throughput of the best plan divided by that of the current layout, or 1 if they were not compared.
   */
  gain: number;
  reason: string;
}

export interface MigrationDecision {
  migrate: boolean;
  savedSeconds: number;
  migrationSeconds: number;
}

/** Returns a server that the layout uses for a first or second copy, and that the cluster no longer has. */
function missingServer(layout: readonly Region[], { devices }: Cluster): string | undefined {
  const known = new Set(devices.map(({ id }) => id));
  const used = layout.flatMap(({ stripes }) => stripes.flatMap(({ server, mirror }) => [server, mirror ?? server]));
  return used.find((id) => !known.has(id));
}

/** Decides whether a directory should give its new files a different layout from `current`. */
export function decideLayout(current: readonly Region[], workload: Workload, cluster: Cluster): LayoutDecision {
  const classes = classesOf(workload);
  const requests = Math.round(sum(classes, ({ count }) => count));
  if (requests < MIN_REQUESTS && sum(classes, bytesOf) < MIN_BYTES) {
    return { adopt: false, regions: current, gain: 1, reason: `${requests} requests are too few to learn from` };
  }
  const plan = planLayout(workload, cluster);
  const learned = `learned from ${requests} requests`;
  const gone = missingServer(current, cluster);
  if (gone !== undefined || (plan.fits && !fits(current, workload, cluster.devices))) {
    const cause = gone === undefined ? 'no longer fits the free space' : `used ${gone}, which is gone`;
    return { adopt: true, regions: plan.regions, gain: 1, reason: `${learned}; the layout before ${cause}` };
  }
  const gain = predict(current, workload, cluster.devices, cluster.network).seconds / plan.prediction.seconds;
  if (gain < MIN_GAIN) {
    return { adopt: false, regions: current, gain, reason: `${learned}; no other layout is enough of a gain` };
  }
  const reason = `${learned}; predicted ${gain.toFixed(2)}× as fast as the layout before`;
  return { adopt: true, regions: plan.regions, gain, reason };
}

/**
 * Decides whether to migrate an existing file to the layout `planned`. `expected` is the I/O that the file will see
 * from now on, for which its recent I/O is a fair guess.
 */
export function decideMigration(
  file: { bytes: number; regions: readonly Region[] },
  planned: readonly Region[],
  expected: Workload,
  cluster: Cluster,
): MigrationDecision {
  if (file.bytes === 0 || missingServer([...file.regions, ...planned], cluster) !== undefined) {
    return { migrate: false, savedSeconds: 0, migrationSeconds: 0 };
  }
  const seconds = (layout: readonly Region[], workload: Workload): number =>
    predict(layout, workload, cluster.devices, cluster.network).seconds;
  const stream = { access: 'sequential', requestBytes: CLIENT.requestBytes, processes: 1, buffered: true } as const;
  const writing = uniformWorkload({ ...stream, op: 'write' }, file.bytes);
  const reading = uniformWorkload({ ...stream, op: 'read' }, file.bytes);
  const migrationSeconds = seconds(file.regions, reading) + seconds(planned, writing);
  const before = seconds(file.regions, expected);
  const after = seconds(planned, expected);
  const paysOff = before >= MIN_GAIN * after && before - after >= MIN_PAYBACK * migrationSeconds;
  return {
    migrate: paysOff && fits(planned, writing, cluster.devices),
    savedSeconds: before - after,
    migrationSeconds,
  };
}
