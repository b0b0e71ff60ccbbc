import fc from 'fast-check';
import t from 'tap';
import { layoutProblem, roundBytes } from '../../../dist/policy/layout/layout.js';
import { median } from '../../../dist/policy/numbers.js';
import { planLayout } from '../../../dist/policy/padp/planner.js';
import { predict } from '../../../dist/policy/padp/predict.js';
import {
  cluster,
  device,
  GiB,
  KiB,
  layout,
  loads,
  MiB,
  MIXES,
  near,
  network,
  randomDevices,
  workload,
} from './fixtures.js';
import { simulate } from './simulate.js';

const WORKLOADS = [
  ['read', 'random', 4 * KiB, 1],
  ['read', 'random', 4 * KiB, 16],
  ['write', 'random', 64 * KiB, 4],
  ['read', 'random', 512 * KiB, 1],
  ['read', 'random', 512 * KiB, 8],
  ['write', 'random', 512 * KiB, 8, true],
  ['read', 'random', 8 * MiB, 2],
  ['write', 'random', 8 * MiB, 16],
  ['read', 'sequential', 64 * KiB, 1, true],
  ['read', 'sequential', MiB, 8, true],
  ['write', 'sequential', 4 * KiB, 1, true],
  ['write', 'sequential', MiB, 8, true],
];

/** Layouts from equal stripes to the fastest device alone, at several scales. */
function sweep(devices, requestBytes) {
  const rate = ({ costs }) => 1 / (costs.read.random.alphaSeconds + requestBytes / costs.read.random.bytesPerSecond);
  const top = Math.max(...devices.map(rate));
  return [32, 128, 1024].flatMap((blocks) =>
    [0, 1, 2, 9].map((skew) => layout(devices, (device) => 4096 * Math.round(blocks * (rate(device) / top) ** skew))),
  );
}

for (const [name, devices] of Object.entries(MIXES)) {
  t.test(`plans for the mix ${name} hold up in a simulation`, async (t) => {
    const errors = WORKLOADS.map((requests) => {
      const load = workload(...requests);
      // Slow devices get few of the small requests, so it takes many for their share to converge.
      const run = (regions) => simulate(regions, load, devices, network, requests[2] < 64 * KiB ? 10_000 : 1500);
      const { regions, prediction, baselines } = planLayout(load, cluster(devices));
      const planned = run(regions);
      const overBaselines = planned / Math.max(run(baselines.equal.regions), run(baselines.paper.regions));
      const overSweep = planned / Math.max(...sweep(devices, Math.min(MiB, requests[2])).map(run));
      t.ok(overBaselines >= 0.95 && overSweep >= 0.9, requests.join(' '), { overBaselines, overSweep });
      return Math.abs(prediction.bytesPerSecond / planned - 1);
    });
    t.ok(median(errors) < 0.05 && Math.max(...errors) < 0.15, 'predictions are close', { errors });
  });
}

t.test('one request at a time takes the time of the network and of the device', async (t) => {
  const disk = device('a', 5, 100);
  const { bytesPerSecond } = predict(
    layout([disk], () => MiB),
    workload('read', 'random', MiB, 1),
    [disk],
    network,
  );
  t.ok(near(MiB / bytesPerSecond, 0.005 + MiB / 100e6 + 1e-4 + MiB / 1250e6, 0.001));
});

t.test('with many requests in flight, a round is longer than a request', async (t) => {
  const { regions } = planLayout(workload('read', 'random', 512 * KiB, 16), cluster(MIXES['3+1']));
  const stripes = Object.values(loads(regions[0]));
  t.equal(stripes.length, 4);
  t.ok(Math.min(...stripes) >= 256 * KiB);
});

t.test('a small hot index and a long stream get a region each', async (t) => {
  const common = { op: 'read', processes: 1, aligned: true };
  const index = { ...common, access: 'random', requestBytes: 4 * KiB, count: 200_000, buffered: false };
  const stream = { ...common, access: 'sequential', requestBytes: MiB, count: 4096, buffered: true };
  const zones = [
    { start: 0, end: 64 * MiB, classes: [index] },
    { start: 64 * MiB, end: 4 * GiB, classes: [stream] },
  ];
  const { regions } = planLayout({ zones, storedBytes: 4 * GiB, nodes: 1 }, cluster(MIXES['3+1']));
  t.same(
    regions.map((region) => [region.start, Object.keys(loads(region)).sort().join()]),
    [
      [0, 'ssd0'],
      [64 * MiB, 'hdd0,hdd1,hdd2,ssd0'],
    ],
  );
});

t.test('any plan is a valid layout, keeps copies apart, and is predicted to beat its baselines', async (t) => {
  const between = (min, max) => fc.integer({ min, max });
  const requests = fc.tuple(
    fc.constantFrom('read', 'write'),
    fc.constantFrom('random', 'sequential'),
    fc.oneof(between(1, 8 * KiB), between(1, 16 * MiB)),
    between(1, 64),
    fc.boolean(),
    fc.constantFrom(undefined, 100, 3 * MiB, GiB),
  );
  const property = fc.property(between(1, 1e4), between(2, 9), between(1, 3), between(1, 2), requests, (...values) => {
    const [seed, count, hosts, copies, given] = values;
    const devices = randomDevices(seed, count, hosts);
    const groupOf = (id) => (hosts > 1 ? devices.find((device) => device.id === id).host : id);
    const { regions, prediction, baselines } = planLayout(workload(...given), cluster(devices, copies));
    const placed = ({ server, mirror }) => (copies === 1 ? !mirror : groupOf(server) !== groupOf(mirror));
    return (
      layoutProblem(regions) === undefined &&
      regions.every(({ stripes }) => stripes.every(placed)) &&
      Object.values(baselines).every((baseline) => prediction.seconds <= baseline.prediction.seconds)
    );
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 7, numRuns: 60 }));
});

t.test('a thousand different servers get a valid plan', async (t) => {
  const load = workload('read', 'random', 512 * KiB, 256);
  const { regions, prediction, baselines } = planLayout(
    { ...load, nodes: 256 },
    cluster(randomDevices(1, 1000, 100), 2),
  );
  t.equal(layoutProblem(regions), undefined);
  t.ok(prediction.seconds < baselines.equal.prediction.seconds / 2);
});

t.test('nothing to plan for, or to plan on, is an error', async (t) => {
  t.throws(() => planLayout({ zones: [], storedBytes: 0, nodes: 1 }, cluster(MIXES['3+1'])), /no reads or writes/);
  t.throws(() => planLayout(workload('read', 'random', MiB, 1), cluster([])), /no data server/);
});

t.test('sequential writers get no round that keeps them on one device together', async (t) => {
  for (const [name, devices] of Object.entries(MIXES)) {
    const [region] = planLayout(workload('write', 'sequential', MiB, 8), cluster(devices)).regions;
    const roundMib = roundBytes(region) / MiB;
    t.ok(roundMib <= 12 && ![4, 8].includes(roundMib), `${name}: ${roundMib} MiB`);
  }
});
