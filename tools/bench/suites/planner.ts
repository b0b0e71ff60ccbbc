// Compares the planner's layout with the best of a measured sweep of layouts, for each of twelve workloads. It runs on
// three mixes of emulated devices, or on the real devices that are given.
//
//     npm run bench -- planner [slow-devices | [hdd:PATH | ssd:PATH]...]
//
// The environment variable SECONDS_EACH sets the length of a run, and ROUNDS the number of final runs.
import { rmSync } from 'node:fs';
import { at, required } from '../../../policy/assert.js';
import { requestSeconds, type Access, type Device, type Operation } from '../../../policy/costs.js';
import { BLOCK_BYTES, type Region } from '../../../policy/layout/layout.js';
import { median, roundTo } from '../../../policy/numbers.js';
import { defaultLayout } from '../../../policy/padp/default-layout.js';
import type { Cluster } from '../../../policy/padp/devices.js';
import { planLayout } from '../../../policy/padp/planner.js';
import { loadDevices } from '../../admin/devices.js';
import { applyLayout } from '../../admin/layout/apply.js';
import { workloadOfSpec, type WorkloadSpec } from '../../admin/plan/workload-spec.js';
import { print } from '../../cli/output.js';
import { suiteArguments } from './harness/arguments.js';
import { withCluster, type TemporaryCluster } from './harness/cluster.js';
import { formatMib, KIB, MIB, printTable, type Row } from './harness/figures.js';
import { measureThroughput } from './harness/load.js';
import type { Argument } from './harness/programs.js';
import { THREE_SLOW_ONE_FAST, withSlowDevices } from './harness/slow-devices.js';

const FINAL_RUNS = Number(process.env.ROUNDS ?? 3);
/** The flags of `motley up` for each mix of devices. */
const EMULATED_MIXES: Record<string, Argument[]> = {
  '3 HDD + 1 SSD': ['--hdd', 3, '--ssd', 1, '--emulate-hdd', '5ms,20MB/s', '--emulate-ssd', '0.5ms,100MB/s'],
  '4 HDD + 2 SSD': ['--hdd', 4, '--ssd', 2, '--emulate-hdd', '2ms,25MB/s', '--emulate-ssd', '0.5ms,50MB/s'],
  'all different': [
    ...['--hdd', 3, '--ssd', 2],
    ...['8ms,12MB/s', '5ms,20MB/s', '3ms,35MB/s'].flatMap((costs) => ['--emulate-hdd', costs]),
    ...['1ms,45MB/s', '0.4ms,80MB/s'].flatMap((costs) => ['--emulate-ssd', costs]),
  ],
};
const WORKLOADS: [requestBytes: number, op: Operation, access: Access, processes: number][] = [
  [4 * KIB, 'read', 'random', 1],
  [4 * KIB, 'write', 'random', 16],
  [16 * KIB, 'read', 'random', 8],
  [64 * KIB, 'write', 'sequential', 1],
  [64 * KIB, 'read', 'random', 16],
  [128 * KIB, 'read', 'sequential', 4],
  [512 * KIB, 'read', 'random', 8],
  [512 * KIB, 'write', 'random', 2],
  [MIB, 'write', 'sequential', 8],
  [MIB, 'read', 'random', 1],
  [8 * MIB, 'read', 'sequential', 2],
  [8 * MIB, 'write', 'random', 4],
];

/** The directories of real devices, whose caches are dropped before each read. */
const diskDirs: string[] = [];

/** Stripes in proportion to `weightOf`, of which the largest has `largestBytes`. */
function weightedLayout(
  devices: readonly Device[],
  largestBytes: number,
  weightOf: (device: Device) => number,
): Region[] {
  const largestWeight = Math.max(...devices.map(weightOf));
  const stripes = devices.map((device) => ({
    server: device.id,
    bytes: roundTo((largestBytes * weightOf(device)) / largestWeight, BLOCK_BYTES),
  }));
  return [{ start: 0, stripes: stripes.filter(({ bytes }) => bytes > 0) }];
}

/** The sweep has stripes weighted by bandwidth, by the rate of such requests, on the SSDs alone, and equal ones. */
function sweepLayouts(devices: readonly Device[], { op, access, requestBytes }: WorkloadSpec): Region[][] {
  const bandwidth = ({ costs }: Device): number => costs[op].sequential.bytesPerSecond;
  const requestRate = ({ costs }: Device): number => 1 / requestSeconds(costs[op][access], Math.min(MIB, requestBytes));
  const ssdRequestRate = (device: Device): number => (device.class === 'ssd' ? requestRate(device) : 0);
  return [
    weightedLayout(devices, 128 * KIB, bandwidth),
    weightedLayout(devices, 512 * KIB, bandwidth),
    defaultLayout(devices, 1),
    weightedLayout(devices, 4 * MIB, requestRate),
    weightedLayout(devices, Math.max(64 * KIB, requestBytes / 2), ssdRequestRate),
    weightedLayout(devices, MIB, () => 1),
  ];
}

async function measureLayout(dir: string, regions: Region[], spec: WorkloadSpec): Promise<number> {
  await applyLayout(dir, regions, 'a sweep');
  const path = `${dir}/file`;
  return measureThroughput(path, regions, spec, diskDirs).finally(() => rmSync(path));
}

/** Returns the workload's row of the table, and the relative error of the throughput that the planner predicted. */
async function compareLayouts(dir: string, cluster: Cluster, spec: WorkloadSpec): Promise<{ row: Row; error: number }> {
  const plan = planLayout(workloadOfSpec(spec), cluster);
  const equal = plan.baselines.equal.regions;
  const paper = plan.baselines.paper.regions;

  // Rates are kept by the layout's content, so that identical layouts are measured only once.
  const rates = new Map<string, number>();
  const keyOf = (regions: Region[]): string => JSON.stringify(regions);
  const rateOf = (regions: Region[]): number => required(rates.get(keyOf(regions)), 'the rate of a layout');
  const rivals = [equal, paper, ...sweepLayouts(cluster.devices, spec)].filter(
    (regions) => keyOf(regions) !== keyOf(plan.regions),
  );
  for (const regions of rivals) {
    if (!rates.has(keyOf(regions))) rates.set(keyOf(regions), await measureLayout(dir, regions, spec));
  }

  // The best of many short runs owes something to luck, so that layout runs again, in turns with the planned one.
  rivals.sort((a, b) => rateOf(b) - rateOf(a));
  const bestRival = at(rivals, 0);
  const finalists = [plan.regions, bestRival].map((regions) => ({ regions, finalRates: [] as number[] }));
  for (let run = 0; run < FINAL_RUNS; run++) {
    for (const { regions, finalRates } of finalists) finalRates.push(await measureLayout(dir, regions, spec));
  }
  for (const { regions, finalRates } of finalists) rates.set(keyOf(regions), median(finalRates));

  const planned = rateOf(plan.regions);
  const predicted = plan.prediction.bytesPerSecond;
  const best = Math.max(planned, rateOf(bestRival));
  const ratios = [best, rateOf(equal), rateOf(paper)].map((other) => (planned / other).toFixed(2));
  const workload = `${spec.access} ${spec.op} ${spec.requestBytes / KIB} KiB × ${spec.processes}`;
  return {
    row: [workload, formatMib(planned), formatMib(predicted), ...ratios],
    error: Math.abs(predicted / planned - 1),
  };
}

/** Prints the table of one mix of devices, and returns the relative error of each prediction. */
async function runMix(cluster: TemporaryCluster, mix: string): Promise<number[]> {
  await cluster.run('probe', '--seconds', 3);
  const probed = await loadDevices(cluster.dir);
  const dir = await cluster.makeDirectory('sweep');
  const results = [];
  for (const [requestBytes, op, access, processes] of WORKLOADS) {
    results.push(await compareLayouts(dir, probed, { requestBytes, op, access, processes, direct: true }));
  }
  printTable(
    `${mix}${probed.emulated ? ', emulated' : ''}`,
    ['O_DIRECT workload', 'planned (MiB/s)', 'predicted', "÷ the sweep's best", '÷ equal', "÷ the paper's"],
    results.map(({ row }) => row),
  );
  return results.map(({ error }) => error);
}

const errors: number[] = [];

async function runOn(mix: string, flags: Argument[]): Promise<void> {
  errors.push(...(await withCluster(flags, (cluster) => runMix(cluster, mix))));
}

/** Each of `devices` is `hdd:PATH` or `ssd:PATH`. */
function runOnDisks(mix: string, devices: readonly string[]): Promise<void> {
  diskDirs.push(...devices.map((device) => device.slice(device.indexOf(':') + 1)));
  const flags = devices.flatMap((device) => ['--data', device]);
  return runOn(mix, flags);
}

if (suiteArguments.includes('slow-devices')) {
  await withSlowDevices(THREE_SLOW_ONE_FAST, (devices) => {
    const dirs = devices.map((device) => `${device.class}:${device.mountPoint}/data`);
    return runOnDisks('3 HDD + 1 SSD, slowed', dirs);
  });
} else if (suiteArguments.length > 0) await runOnDisks('the given devices', suiteArguments);
else for (const [mix, flags] of Object.entries(EMULATED_MIXES)) await runOn(mix, flags);
const medianPercent = (100 * median(errors)).toFixed(1);
const largestPercent = (100 * Math.max(...errors)).toFixed(0);
print(`\nThe median error of the predicted throughput is ${medianPercent}%, and the largest ${largestPercent}%.`);
