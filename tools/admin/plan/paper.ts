import { paperPlan, type PaperPlan, type PaperSplit, type PaperSystem } from '../../../policy/padp/paper.js';
import { formatSeconds, formatSize } from '../../cli/units.js';
import { paperChart } from './charts.js';
import type { PlanResult } from './result.js';

export function paperJson({ hddStripe, ssdStripe, cost, equal, roundBytes }: PaperPlan): object {
  const { totalSeconds: costSeconds, ...terms } = cost;
  const equalStripeCostSeconds = equal.cost.totalSeconds;
  return { hddStripe, ssdStripe, costSeconds, equalStripeCostSeconds, terms, roundBytes };
}

function splitRow(name: string, { hddStripe, ssdStripe, cost }: PaperSplit): string[] {
  const stripes = [hddStripe, ssdStripe].map((bytes) => `${Number((bytes / 1024).toFixed(1))} KiB`);
  const times = [cost.connectSeconds, cost.transferSeconds, cost.storageSeconds, cost.totalSeconds];
  return [name, ...stripes, ...times.map(formatSeconds)];
}

/** Plans with the model of the PADP paper, for device costs that were given on the command line. */
export function planWithPaperModel(system: PaperSystem): PlanResult {
  const plan = paperPlan(system);
  const { hddCount, ssdCount, requestBytes, processes } = system;
  const gain = plan.equal.cost.totalSeconds / plan.cost.totalSeconds;
  const notes: string[] = [];
  if (plan.roundBytes !== requestBytes) {
    notes.push(
      `${requestBytes} bytes cannot be split into stripes of 4 KiB blocks on these servers, ` +
        `so the plan is for the nearest round that can: ${plan.roundBytes} bytes.`,
    );
  }
  if (hddCount > 0 && plan.hddStripe === 0) notes.push('The HDDs get nothing: any stripe there would cost more.');
  if (ssdCount > 0 && plan.ssdStripe === 0) notes.push('The SSDs get nothing: any stripe there would cost more.');
  return {
    json: { ...paperJson(plan), gain, notes },
    blocks: [
      `The PADP model for ${hddCount} HDD + ${ssdCount} SSD servers and ${processes} × ${formatSize(requestBytes)} requests at once.`,
      {
        header: ['layout', 'HDD stripe', 'SSD stripe', 'connect', 'transfer', 'storage', 'total'],
        rows: [splitRow('planned', plan), splitRow('equal', plan.equal)],
      },
      [`Predicted gain over equal stripes: ${gain.toFixed(2)}×.`, ...notes].join(' '),
    ],
    chart: () => paperChart(system, plan),
  };
}
