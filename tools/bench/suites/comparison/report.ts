// Prints the medians of a comparison, and the ratios between its targets.
import { median } from '../../../../policy/numbers.js';
import { printTable, type Row } from '../harness/figures.js';
import type { Job } from './job.js';
import { ROUNDS, SCALE } from './settings.js';
import type { Target } from './targets.js';

/** The rate of one job on one target, in one round. */
export interface Sample {
  job: Job;
  target: Target;
  rate: number;
}

/** Each of our targets is compared with each of the others, or with the first of ours if there are no others. */
function pairsToCompare(targets: readonly Target[]): [Target, Target][] {
  const others = targets.filter(({ isOwn }) => !isOwn);
  const baselines = others.length > 0 ? others : targets.slice(0, 1);
  const compared = targets.filter((target) => !baselines.includes(target));
  return baselines.flatMap((baseline) => compared.map((target): [Target, Target] => [target, baseline]));
}

/** A job that a target has skipped has no median, and is shown as a dash. */
function formatFigure(value: number, decimals: number): string {
  return Number.isFinite(value) ? value.toFixed(decimals) : '-';
}

export function printComparison(jobs: readonly Job[], targets: readonly Target[], samples: readonly Sample[]): void {
  const pairs = pairsToCompare(targets);
  const rows = jobs.map((job): Row => {
    const medianOn = (target: Target): number =>
      median(samples.filter((sample) => sample.job === job && sample.target === target).map(({ rate }) => rate));
    return [
      `${job.name} (${job.unit})`,
      ...targets.map((target) => formatFigure(medianOn(target), 0)),
      ...pairs.map(([target, baseline]) => formatFigure(medianOn(target) / medianOn(baseline), 2)),
    ];
  });
  printTable(
    `Medians of ${ROUNDS} round${ROUNDS > 1 ? 's' : ''}${SCALE === 1 ? '' : ` at scale ${SCALE}`}; higher is faster.`,
    ['job', ...targets.map(({ name }) => name), ...pairs.map((pair) => pair.map(({ name }) => name).join('/'))],
    rows,
  );
}
