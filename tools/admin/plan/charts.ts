import { BLOCK_BYTES, MAX_STRIPE_BYTES, wholeBlocks, type Region } from '../../../policy/layout.js';
import { largest } from '../../../policy/numbers.js';
import { equalLayout } from '../../../policy/padp/baselines.js';
import type { Cluster } from '../../../policy/padp/devices.js';
import { paperSplits, type PaperPlan, type PaperSystem } from '../../../policy/padp/paper.js';
import type { Plan } from '../../../policy/padp/planner.js';
import { predict } from '../../../policy/padp/predict.js';
import type { Workload } from '../../../policy/padp/workload.js';
import { chart, type Html } from '../../formats/html-report.js';

const MAX_POINTS = 400;

export function paperChart(system: PaperSystem, plan: PaperPlan): Promise<Html> {
  const splits = [...paperSplits(system, plan.roundBytes)];
  const points = splits
    .filter((split, at) => at % Math.ceil(splits.length / MAX_POINTS) === 0 || split.hddStripe === plan.hddStripe)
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

function scaled(regions: readonly Region[], factor: number): Region[] {
  const resize = (bytes: number): number => Math.min(MAX_STRIPE_BYTES, wholeBlocks(bytes * factor));
  return regions.map(({ start, stripes }) => ({
    start,
    stripes: stripes.map((stripe) => ({ ...stripe, bytes: resize(stripe.bytes) })),
  }));
}

export function planChart(plan: Plan, workload: Workload, cluster: Cluster): Promise<Html> {
  const point = (layout: string, regions: Region[]) => ({
    layout,
    kib: largest(regions, ({ stripes }) => largest(stripes, ({ bytes }) => bytes)) / 1024,
    seconds: 2 ** 30 / predict(regions, workload, cluster.devices, cluster.network).bytesPerSecond,
  });
  const best = point('planned proportions', plan.regions);
  const doublings = Array.from({ length: 13 }, (_, power) => BLOCK_BYTES << power);
  const points = [
    best,
    ...doublings.map((bytes) => point(best.layout, scaled(plan.regions, bytes / 1024 / best.kib))),
    ...doublings.map((bytes) => point('equal stripes', equalLayout(cluster, bytes))),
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
