// The planner against a measured sweep of layouts: on three emulated mixes, or on the devices given as hdd:PATH ssd:PATH ….
import { rmSync } from 'node:fs';
import { requestSeconds } from '../dist/policy/costs.js';
import { BLOCK_BYTES } from '../dist/policy/layout.js';
import { median, roundTo } from '../dist/policy/numbers.js';
import { defaultLayout } from '../dist/policy/padp/default-layout.js';
import { planLayout } from '../dist/policy/padp/planner.js';
import { loadDevices } from '../dist/tools/admin/devices.js';
import { applyLayout } from '../dist/tools/admin/layout/apply.js';
import { workloadOfSpec } from '../dist/tools/admin/plan/workload-spec.js';
import { directoryWith, KIB, MIB, show, withCluster } from './common.js';
import { measure } from './load.js';

const given = process.argv.slice(2).flatMap((place) => ['--data', place]);
const disks = process.argv.slice(2).map((place) => place.slice(place.indexOf(':') + 1));
const FINAL_ROUNDS = Number(process.env.ROUNDS ?? 3);
const MIXES = {
  '3 HDD + 1 SSD': ['--hdd', 3, '--ssd', 1, '--emulate-hdd', '5ms,20MB/s', '--emulate-ssd', '0.5ms,100MB/s'],
  '4 HDD + 2 SSD': ['--hdd', 4, '--ssd', 2, '--emulate-hdd', '2ms,25MB/s', '--emulate-ssd', '0.5ms,50MB/s'],
  'all different': [
    '--hdd',
    3,
    '--ssd',
    2,
    ...['8ms,12MB/s', '5ms,20MB/s', '3ms,35MB/s'].flatMap((costs) => ['--emulate-hdd', costs]),
    ...['1ms,45MB/s', '0.4ms,80MB/s'].flatMap((costs) => ['--emulate-ssd', costs]),
  ],
};
const WORKLOADS = [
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
].map(([requestBytes, op, access, processes]) => ({ requestBytes, op, access, processes, direct: true }));

/** Stripes by bandwidth and by the rate of such requests, at several sizes, and the SSDs alone. */
function sweepOf({ devices }, { op, access, requestBytes }) {
  const weighted = (topBytes, weigh) => {
    const top = Math.max(...devices.map(weigh));
    const stripes = devices.map((device) => ({
      server: device.id,
      bytes: roundTo((topBytes * weigh(device)) / top, BLOCK_BYTES),
    }));
    return [{ start: 0, stripes: stripes.filter(({ bytes }) => bytes > 0) }];
  };
  const bandwidth = ({ costs }) => costs[op].sequential.bytesPerSecond;
  const rate = ({ costs }) => 1 / requestSeconds(costs[op][access], Math.min(MIB, requestBytes));
  const onSsd = (device) => (device.class === 'ssd' ? rate(device) : 0);
  return [
    weighted(128 * KIB, bandwidth),
    weighted(512 * KIB, bandwidth),
    defaultLayout(devices, 1),
    weighted(4 * MIB, rate),
    weighted(Math.max(64 * KIB, requestBytes / 2), onSsd),
    weighted(MIB, () => 1),
  ];
}

async function sweep(cluster, mix, errors) {
  await cluster.run('probe', '--seconds', 3);
  const [devices, dir, rows] = [await loadDevices(cluster.dir), await directoryWith(cluster, 'sweep'), []];
  for (const spec of WORKLOADS) {
    const plan = planLayout(workloadOfSpec(spec), devices);
    const run = async (regions) => {
      await applyLayout(dir, JSON.parse(regions), 'a sweep');
      return measure(`${dir}/file`, JSON.parse(regions), spec, disks).finally(() => rmSync(`${dir}/file`));
    };
    const named = [plan, plan.baselines.equal, plan.baselines.paper].map(({ regions }) => JSON.stringify(regions));
    const [ours] = named;
    const rivals = new Set([...named, ...sweepOf(devices, spec).map((regions) => JSON.stringify(regions))]);
    rivals.delete(ours);
    const rates = new Map();
    for (const regions of rivals) rates.set(regions, await run(regions));
    // The best of many short runs is lucky too, so it runs again, taking turns with the plan.
    const [[best]] = [...rates].sort(([, a], [, b]) => b - a);
    const finals = [];
    while (finals.length < FINAL_ROUNDS) finals.push([await run(ours), await run(best)]);
    for (const [index, regions] of [ours, best].entries())
      rates.set(regions, median(finals.map((pair) => pair[index])));
    const [planned, equal, paper] = named.map((regions) => rates.get(regions));
    errors.push(Math.abs(plan.prediction.bytesPerSecond / planned - 1));
    const ratios = [Math.max(planned, rates.get(best)), equal, paper].map((other) => (planned / other).toFixed(2));
    rows.push([
      `${spec.access} ${spec.op} ${spec.requestBytes / KIB} KiB × ${spec.processes}`,
      (planned / MIB).toFixed(1),
      (plan.prediction.bytesPerSecond / MIB).toFixed(1),
      ...ratios,
    ]);
  }
  show(
    `${mix}${devices.emulated ? ', emulated' : ''}`,
    ['O_DIRECT workload', 'planned (MiB/s)', 'predicted', "÷ the sweep's best", '÷ equal', "÷ the paper's"],
    rows,
  );
}

const errors = [];
for (const [mix, flags] of Object.entries(given.length > 0 ? { 'the given devices': given } : MIXES))
  await withCluster(flags, (cluster) => sweep(cluster, mix, errors));
console.log(
  `\nThe median error of the predicted throughput is ${(100 * median(errors)).toFixed(1)}%, and the largest ${(100 * Math.max(...errors)).toFixed(0)}%.`,
);
