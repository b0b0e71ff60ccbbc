// `motley bench layouts` runs experiments of the PADP paper on a live mount. An experiment is a list of cases, and a
// case is a request size, a number of processes and a mix of devices. Each case runs `bench io` on three layouts: equal
// stripes, the paper's stripes, and our planner's. report.ts shows the measured rates beside the predicted ones.
import { mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { UsageError } from '../../../base/usage-error.js';
import { required } from '../../../policy/assert.js';
import type { DeviceClass, Operation } from '../../../policy/costs.js';
import type { Region } from '../../../policy/layout/layout.js';
import type { Cluster } from '../../../policy/padp/devices.js';
import { planLayout } from '../../../policy/padp/planner.js';
import { predict } from '../../../policy/padp/predict.js';
import type { Workload } from '../../../policy/padp/workload.js';
import { devicesOf } from '../../admin/devices.js';
import { applyLayout } from '../../admin/layout/apply.js';
import { withPath } from '../../admin/with-path.js';
import { runIo } from '../io/io.js';
import { requireDirectory, withCleanup } from '../run.js';

export type Experiment = 'base' | 'size' | 'procs' | 'mix';

/** This is more than slow devices can write before the deadline. Fast ones finish early. */
const FILE_BYTES = 512 << 20;
const BASE_CASE = { requestBytes: 512 << 10, processes: 8 };
const OPERATIONS = ['write', 'read'] as const;

interface Case {
  experiment: Experiment;
  requestBytes: number;
  processes: number;
  /** How many of the cluster's HDDs and SSDs the case uses. */
  hdd: number;
  ssd: number;
}

type Rates = Record<Operation, { measuredBytesPerSecond: number; predictedBytesPerSecond: number }>;
export type LayoutRun = Rates & { regions: Region[] };

export interface LayoutsReport {
  emulated: boolean;
  cases: (Case & { equal: LayoutRun; paper: LayoutRun; planned: LayoutRun })[];
}

/** The paper varies one thing at a time. A mix other than the cluster's own uses a subset of its servers. */
function casesOf({ devices }: Cluster, only: Experiment | undefined): Case[] {
  const hdd = devices.filter((device) => device.class === 'hdd').length;
  const base = { ...BASE_CASE, hdd, ssd: devices.length - hdd };
  const mixes = [
    { hdd: Math.ceil(hdd / 2) },
    { ssd: Math.ceil(base.ssd / 2) },
    { hdd: Math.min(hdd, 1), ssd: Math.min(base.ssd, 1) },
  ];
  // On a small cluster, some of the mixes are the same.
  const mixCases = [base, ...mixes.map((mix) => ({ ...base, ...mix }))];
  const distinct = new Map(mixCases.map((mix) => [`${mix.hdd}:${mix.ssd}`, mix]));
  const experiments: Record<Experiment, Omit<Case, 'experiment'>[]> = {
    base: [base],
    size: [128 << 10, 512 << 10, 4 << 20].map((requestBytes) => ({ ...base, requestBytes })),
    procs: [1, 4, 16].map((processes) => ({ ...base, processes })),
    mix: [...distinct.values()],
  };
  const chosen: Experiment[] = only ? [only] : ['size', 'procs', 'mix'];
  return chosen.flatMap((experiment) => experiments[experiment].map((parameters) => ({ experiment, ...parameters })));
}

/** Requests are random and use O_DIRECT, so that each reaches the servers unchanged, as in the paper. */
function workloadOf({ requestBytes, processes }: Case, operations: readonly Operation[]): Workload {
  const count = FILE_BYTES / requestBytes;
  const classes = operations.map((op) => ({
    op,
    access: 'random' as const,
    requestBytes,
    count,
    processes,
    buffered: false,
    aligned: true,
  }));
  return { zones: [{ start: 0, end: FILE_BYTES, classes }], storedBytes: 0, nodes: 1 };
}

async function runCase(
  dir: string,
  cluster: Cluster,
  benchCase: Case,
  seconds: number,
  signal: AbortSignal,
): Promise<LayoutsReport['cases'][number]> {
  const devicesOfClass = (deviceClass: DeviceClass) =>
    cluster.devices.filter((device) => device.class === deviceClass).slice(0, benchCase[deviceClass]);
  const devices = [...devicesOfClass('hdd'), ...devicesOfClass('ssd')];
  const plan = planLayout(workloadOf(benchCase, OPERATIONS), {
    ...cluster,
    devices,
    copies: devices.length > 1 ? cluster.copies : 1,
  });
  const measure = async (name: string, regions: Region[]): Promise<LayoutRun> => {
    await applyLayout(dir, regions, `bench layouts: ${name}`);
    const { results } = await runIo({
      file: join(dir, 'test'),
      processes: benchCase.processes,
      blockBytes: FILE_BYTES / benchCase.processes,
      transferBytes: benchCase.requestBytes,
      write: true,
      checkRead: true,
      random: true,
      direct: true,
      fsync: true,
      deadlineSeconds: seconds,
      signal,
      progress: `${benchCase.experiment}, ${name} stripes`,
    });
    const ratesOf = (op: Operation): Rates[Operation] => ({
      measuredBytesPerSecond: required(
        results.find(({ access }) => access === op),
        `the ${op} result`,
      ).bytesPerSecond,
      predictedBytesPerSecond: predict(regions, workloadOf(benchCase, [op]), devices, cluster.network).bytesPerSecond,
    });
    return { regions, write: ratesOf('write'), read: ratesOf('read') };
  };
  const equal = await measure('equal', plan.baselines.equal.regions);
  const paper = await measure("the paper's", plan.baselines.paper.regions);
  return { ...benchCase, equal, paper, planned: await measure('planned', plan.regions) };
}

export async function runLayouts(
  parent: string,
  only: Experiment | undefined,
  seconds: number,
  signal: AbortSignal,
): Promise<LayoutsReport> {
  if (!(seconds > 0)) throw new UsageError('--seconds must be above 0');
  await requireDirectory(parent);
  const cluster = await withPath(parent, async ({ session }, { ino }) =>
    devicesOf(session.link.view, (await session.call('templateFor', { ino })).copies ?? 1),
  );
  const dir = await mkdtemp(join(parent, 'layouts-'));
  const run = async (): Promise<LayoutsReport> => {
    const cases = [];
    for (const benchCase of casesOf(cluster, only)) cases.push(await runCase(dir, cluster, benchCase, seconds, signal));
    return { emulated: cluster.emulated, cases };
  };
  return withCleanup(run(), () => rm(dir, { recursive: true, force: true }));
}
