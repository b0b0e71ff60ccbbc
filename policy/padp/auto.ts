import type { Region } from '../layout.js';
import { sum } from '../numbers.js';
import type { Cluster } from './devices.js';
import { planLayout } from './planner.js';
import { predict } from './predict.js';
import { fits } from './space.js';
import { bytesOf, classesOf, CLIENT, uniformWorkload, type Workload } from './workload.js';

/** Above the noise of probes and summaries. To change and change back, both must gain this much, so nothing flaps. */
const MIN_GAIN = 1.1;
/** A directory must have seen this many requests, or this many bytes, before they say anything. */
const MIN_REQUESTS = 256;
const MIN_BYTES = 16 << 20;
/** A move must save this many times its own duration, since the future is a guess and the move is not. */
const MIN_PAYBACK = 2;

export interface LayoutDecision {
  adopt: boolean;
  /** The layout for new files from now on. */
  regions: readonly Region[];
  /** Predicted throughput of the best plan over that of the current layout; 1 if they were not compared. */
  gain: number;
  reason: string;
}

export interface MigrationDecision {
  migrate: boolean;
  savedSeconds: number;
  migrationSeconds: number;
}

function missingServer(layout: readonly Region[], { devices }: Cluster): string | undefined {
  const known = new Set(devices.map(({ id }) => id));
  const used = layout.flatMap(({ stripes }) => stripes.flatMap(({ server, mirror }) => [server, mirror ?? server]));
  return used.find((id) => !known.has(id));
}

/** Whether a directory under `--auto` should give new files another layout than `current`. */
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

/** Whether to move a file that exists. `expected` is the I/O that it has yet to see; its recent past is a fair guess. */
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
  const [before, after] = [seconds(file.regions, expected), seconds(planned, expected)];
  const repays = before >= MIN_GAIN * after && before - after >= MIN_PAYBACK * migrationSeconds;
  return { migrate: repays && fits(planned, writing, cluster.devices), savedSeconds: before - after, migrationSeconds };
}
