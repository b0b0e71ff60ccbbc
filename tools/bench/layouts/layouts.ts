import { mkdtemp, rm } from 'node:fs/promises';
import { join } from 'node:path';
import { UsageError } from '../../../base/usage-error.js';
import type { Operation } from '../../../policy/costs.js';
import type { Region } from '../../../policy/layout.js';
import type { Cluster } from '../../../policy/padp/devices.js';
import { planLayout } from '../../../policy/padp/planner.js';
import { predict } from '../../../policy/padp/predict.js';
import type { Workload } from '../../../policy/padp/workload.js';
import { devicesOf } from '../../admin/devices.js';
import { applyLayout } from '../../admin/layout/apply.js';
import { withPath } from '../../admin/with-path.js';
import { runIo } from '../io/io.js';
import { requireDirectory, thenCleanUp } from '../run.js';

export type Experiment = 'base' | 'size' | 'procs' | 'mix';

/** More than slow devices can write in the time; fast ones finish early. */
const FILE_BYTES = 512 << 20;
const BASE = { requestBytes: 512 << 10, processes: 8 };
const OPERATIONS = ['write', 'read'] as const;

interface Case {
  experiment: Experiment;
  requestBytes: number;
  processes: number;
  hdd: number;
  ssd: number;
}

type Rates = Record<Operation, { measuredBytesPerSecond: number; predictedBytesPerSecond: number }>;
export type LayoutRun = Rates & { regions: Region[] };

export interface LayoutsReport {
  emulated: boolean;
  cases: (Case & { equal: LayoutRun; paper: LayoutRun; planned: LayoutRun })[];
}

/** The paper varies one thing at a time. Other mixes use some of the cluster's servers. */
function casesOf({ devices }: Cluster, only: Experiment | undefined): Case[] {
  const hdd = devices.filter((device) => device.class === 'hdd').length;
  const base = { ...BASE, hdd, ssd: devices.length - hdd };
  const mixes = [
    { hdd: Math.ceil(hdd / 2) },
    { ssd: Math.ceil(base.ssd / 2) },
    { hdd: Math.min(hdd, 1), ssd: Math.min(base.ssd, 1) },
  ];
  const distinct = new Map(
    [base, ...mixes.map((mix) => ({ ...base, ...mix }))].map((mix) => [`${mix.hdd}:${mix.ssd}`, mix]),
  );
  const experiments: Record<Experiment, Omit<Case, 'experiment'>[]> = {
    base: [base],
    size: [128 << 10, 512 << 10, 4 << 20].map((requestBytes) => ({ ...base, requestBytes })),
    procs: [1, 4, 16].map((processes) => ({ ...base, processes })),
    mix: [...distinct.values()],
  };
  return (only ? [only] : (['size', 'procs', 'mix'] as const)).flatMap((experiment) =>
    experiments[experiment].map((one) => ({ experiment, ...one })),
  );
}

/** Random and with O_DIRECT, so that each request reaches the servers as it was made, as in the paper. */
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
  whole: Cluster,
  one: Case,
  seconds: number,
  signal: AbortSignal,
): Promise<LayoutsReport['cases'][number]> {
  const some = (kind: 'hdd' | 'ssd') => whole.devices.filter((device) => device.class === kind).slice(0, one[kind]);
  const devices = [...some('hdd'), ...some('ssd')];
  const plan = planLayout(workloadOf(one, OPERATIONS), {
    ...whole,
    devices,
    copies: devices.length > 1 ? whole.copies : 1,
  });
  const measure = async (name: string, regions: Region[]): Promise<LayoutRun> => {
    await applyLayout(dir, regions, `bench layouts: ${name}`);
    const { results } = await runIo({
      file: join(dir, 'test'),
      processes: one.processes,
      blockBytes: FILE_BYTES / one.processes,
      transferBytes: one.requestBytes,
      write: true,
      checkRead: true,
      random: true,
      direct: true,
      fsync: true,
      deadlineSeconds: seconds,
      signal,
      progress: `${one.experiment}, ${name} stripes`,
    });
    const ratesOf = (op: Operation): Rates[Operation] => ({
      measuredBytesPerSecond: results.find(({ access }) => access === op)?.bytesPerSecond ?? NaN,
      predictedBytesPerSecond: predict(regions, workloadOf(one, [op]), devices, whole.network).bytesPerSecond,
    });
    return { regions, write: ratesOf('write'), read: ratesOf('read') };
  };
  const equal = await measure('equal', plan.baselines.equal.regions);
  const paper = await measure("the paper's", plan.baselines.paper.regions);
  return { ...one, equal, paper, planned: await measure('planned', plan.regions) };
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
    for (const one of casesOf(cluster, only)) cases.push(await runCase(dir, cluster, one, seconds, signal));
    return { emulated: cluster.emulated, cases };
  };
  return thenCleanUp(run(), () => rm(dir, { recursive: true, force: true }));
}
