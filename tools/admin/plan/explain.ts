import { roundBytes, type Region } from '../../../policy/layout.js';
import { groupBy, largest, sum } from '../../../policy/numbers.js';
import type { Plan } from '../../../policy/padp/planner.js';
import { bytesOf, classesOf, endOf, trafficOf, type Workload } from '../../../policy/padp/workload.js';
import { formatRate, formatSize } from '../../cli/units.js';

const SHOWN_CLASSES = 4;

/** Sentences and tables, which read the same on a terminal and in a report. */
export type Block = string | { header: string[]; rows: (string | number)[][] };

const percent = (part: number): string => `${Math.round(100 * part)}%`;

export function gainOver({ prediction, baselines }: Plan): string {
  const gain = baselines.equal.prediction.seconds / prediction.seconds;
  return `predicted ${gain.toFixed(2)}× as fast as equal 64 KiB stripes`;
}

export function requireFit(plan: Plan): void {
  if (!plan.fits) throw new Error('no layout fits the free space of the data servers; free some, or add a server');
}

function trafficTable(workload: Workload): Block {
  const traffic = trafficOf(classesOf(workload), endOf(workload));
  const total = sum(traffic, bytesOf);
  const rows = traffic
    .slice(0, SHOWN_CLASSES)
    .map(({ access, op, requestBytes, count, processes, depth }) => [
      `${access} ${op}s`,
      formatSize(requestBytes),
      processes * depth,
      percent((count * requestBytes) / total),
    ]);
  return { header: ['what reaches the servers', 'size', 'in flight', 'of the bytes'], rows };
}

/** Servers with the same stripe share a row. */
function stripeRows(region: Region, busy: Map<string, number>): string[][] {
  const servers = [...groupBy(region.stripes, ({ server }) => server)].map(([id, stripes]) => ({
    id,
    bytes: sum(stripes, ({ bytes }) => bytes),
  }));
  return [...groupBy(servers, ({ bytes }) => bytes)].map(([bytes, group]) => {
    const ids = group.map(({ id }) => id);
    return [
      formatSize(region.start),
      ids.length > 6 ? `${ids.slice(0, 4).join(' ')} and ${ids.length - 4} more` : ids.join(' '),
      `${bytes / 1024} KiB`,
      percent((bytes * ids.length) / roundBytes(region)),
      percent(largest(ids, (id) => busy.get(id) ?? 0)),
    ];
  });
}

function limitOf({ prediction }: Plan): string {
  const busiest = largest(prediction.busy.values());
  if (prediction.networkBusy > Math.max(0.8, busiest)) return 'The network is the limit.';
  if (busiest > 0.8) return 'The devices are the limit.';
  return 'The limit is the wait for each request: more processes or larger requests would go faster.';
}

/** What was planned for, the layout, and how it compares. */
export function explainPlan(plan: Plan, workload: Workload, serverCount: number, figures: string): Block[] {
  const { equal, paper, default: byBandwidth } = plan.baselines;
  const rated = { planned: plan, default: byBandwidth, "the paper's plan": paper, 'equal 64 KiB': equal };
  const unused = serverCount - plan.prediction.busy.size;
  return [
    trafficTable(workload),
    {
      header: ['from offset', 'servers', 'stripe', 'of the data', 'busy'],
      rows: plan.regions.flatMap((region) => stripeRows(region, plan.prediction.busy)),
    },
    {
      header: ['layout', figures, 'against equal'],
      rows: Object.entries(rated).map(([name, { prediction, fits }]) => [
        fits ? name : `${name} (does not fit the free space)`,
        formatRate(prediction.bytesPerSecond),
        `${(equal.prediction.seconds / prediction.seconds).toFixed(2)}×`,
      ]),
    },
    limitOf(plan) + (unused > 0 ? ` Left out as too slow, too full or not needed: ${unused} of the servers.` : ''),
  ];
}
