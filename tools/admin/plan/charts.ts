import { BLOCK_BYTES, MAX_STRIPE_BYTES, wholeBlocks, type Region } from '../../../policy/layout/layout.js';
import { largest } from '../../../policy/numbers.js';
import { equalLayout } from '../../../policy/padp/baselines.js';
import type { Cluster } from '../../../policy/padp/devices.js';
import { paperSplits, type PaperPlan, type PaperSystem } from '../../../policy/padp/paper.js';
import type { Plan } from '../../../policy/padp/planner.js';
import { predict } from '../../../policy/padp/predict.js';
import type { Workload } from '../../../policy/padp/workload.js';
import { chart, type Html } from '../../formats/html-report.js';

const MAX_POINTS = 400;
/** The chart tries stripes from one block (4 KiB) to 16 MiB, doubling at each step. */
const STRIPE_SIZE_STEPS = 13;
const GIB = 2 ** 30;

/** Charts each term of the paper's cost against the size of the HDD stripe. */
export function paperChart(system: PaperSystem, plan: PaperPlan): Promise<Html> {
  const splits = [...paperSplits(system, plan.roundBytes)];
  const step = Math.ceil(splits.length / MAX_POINTS);
  const points = splits
    .filter((split, index) => index % step === 0 || split.hddStripe === plan.hddStripe)
    .flatMap(({ hddStripe, cost: { totalSeconds, storageSeconds, transferSeconds, connectSeconds } }) =>
      Object.entries({
        total: totalSeconds,
        storage: storageSeconds,
        transfer: transferSeconds,
        connect: connectSeconds,
      }).map(([term, seconds]) => ({ term, kib: hddStripe / 1024, ms: seconds * 1000 })),
    );
  const best = [{ kib: plan.hddStripe / 1024, ms: plan.cost.totalSeconds * 1000 }];
  return chart('Cost against the HDD stripe; the SSDs take the rest of the request. The dot is the plan.', (Plot) => ({
    x: { label: 'HDD stripe (KiB)' },
    y: { label: 'cost (ms)', zero: true },
    color: { legend: true },
    marks: [Plot.line(points, { x: 'kib', y: 'ms', stroke: 'term' }), Plot.dot(best, { x: 'kib', y: 'ms', r: 5 })],
  }));
}

function scaleStripes(regions: readonly Region[], factor: number): Region[] {
  const resize = (bytes: number): number => Math.min(MAX_STRIPE_BYTES, wholeBlocks(bytes * factor));
  return regions.map(({ start, stripes }) => ({
    start,
    stripes: stripes.map((stripe) => ({ ...stripe, bytes: resize(stripe.bytes) })),
  }));
}

/** Charts the predicted cost against the stripe size, for equal stripes and for stripes in the plan's proportions. */
export function planChart(plan: Plan, workload: Workload, cluster: Cluster): Promise<Html> {
  const point = (layout: string, regions: Region[]) => ({
    layout,
    kib: largest(regions, ({ stripes }) => largest(stripes, ({ bytes }) => bytes)) / 1024,
    seconds: GIB / predict(regions, workload, cluster.devices, cluster.network).bytesPerSecond,
  });
  const best = point('planned proportions', plan.regions);
  const stripeSizes = Array.from({ length: STRIPE_SIZE_STEPS }, (_, power) => BLOCK_BYTES << power);
  const points = [
    best,
    ...stripeSizes.map((bytes) => point(best.layout, scaleStripes(plan.regions, bytes / 1024 / best.kib))),
    ...stripeSizes.map((bytes) => point('equal stripes', equalLayout(cluster, bytes))),
  ].sort((a, b) => a.kib - b.kib);
  return chart('Predicted cost against stripe size. The dot is the plan.', (Plot) => ({
    x: { label: 'largest stripe (KiB)', type: 'log', base: 2, tickFormat: ',' },
    y: { label: 'seconds for each GiB', zero: true },
    color: { legend: true },
    marks: [
      Plot.line(points, { x: 'kib', y: 'seconds', stroke: 'layout' }),
      Plot.dot([best], { x: 'kib', y: 'seconds', r: 5 }),
    ],
  }));
}
