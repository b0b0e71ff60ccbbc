// Explains a plan to the administrator: the traffic that it is for, its stripes, and how it compares with other
// layouts.
import { roundBytes, type Region } from '../../../policy/layout/layout.js';
import { groupBy, largest, sum } from '../../../policy/numbers.js';
import type { Plan } from '../../../policy/padp/planner.js';
import { bytesOf, classesOf, endOf, trafficOf, type Workload } from '../../../policy/padp/workload.js';
import { formatRate, formatSize } from '../../cli/units.js';

const SHOWN_CLASSES = 4;
/** A row lists up to this many servers. A longer list is shortened to its first `SHORTENED_SERVERS`. */
const MAX_LISTED_SERVERS = 6;
const SHORTENED_SERVERS = 4;
/** A device or network that is busy for more than this fraction of the time counts as the bottleneck. */
const SATURATED = 0.8;

/** A paragraph or a table. Blocks can be printed on a terminal or put in an HTML report. */
export type Block = string | { header: string[]; rows: (string | number)[][] };

const percent = (part: number): string => `${Math.round(100 * part)}%`;

export function describeGain({ prediction, baselines }: Plan): string {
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

function formatServers(ids: string[]): string {
  if (ids.length <= MAX_LISTED_SERVERS) return ids.join(' ');
  return `${ids.slice(0, SHORTENED_SERVERS).join(' ')} and ${ids.length - SHORTENED_SERVERS} more`;
}

/** Servers with the same stripe size share a row. `busy` has no entry for a server that gets no requests. */
function stripeRows(region: Region, busy: Map<string, number>): string[][] {
  const servers = [...groupBy(region.stripes, ({ server }) => server)].map(([id, stripes]) => ({
    id,
    bytes: sum(stripes, ({ bytes }) => bytes),
  }));
  return [...groupBy(servers, ({ bytes }) => bytes)].map(([bytes, group]) => {
    const ids = group.map(({ id }) => id);
    return [
      formatSize(region.start),
      formatServers(ids),
      `${bytes / 1024} KiB`,
      percent((bytes * ids.length) / roundBytes(region)),
      percent(largest(ids, (id) => busy.get(id) ?? 0)),
    ];
  });
}

function describeBottleneck({ prediction }: Plan): string {
  const busiest = largest(prediction.busy.values());
  if (prediction.networkBusy > Math.max(SATURATED, busiest)) return 'The network is the limit.';
  if (busiest > SATURATED) return 'The devices are the limit.';
  return 'The limit is the wait for each request: more processes or larger requests would go faster.';
}

/** `rateTitle` is the heading of the column of predicted rates. */
export function explainPlan(plan: Plan, workload: Workload, serverCount: number, rateTitle: string): Block[] {
  const { equal, paper, default: byBandwidth } = plan.baselines;
  const layouts = { planned: plan, default: byBandwidth, "the paper's plan": paper, 'equal 64 KiB': equal };
  const unused = serverCount - plan.prediction.busy.size;
  return [
    trafficTable(workload),
    {
      header: ['from offset', 'servers', 'stripe', 'of the data', 'busy'],
      rows: plan.regions.flatMap((region) => stripeRows(region, plan.prediction.busy)),
    },
    {
      header: ['layout', rateTitle, 'against equal'],
      rows: Object.entries(layouts).map(([name, { prediction, fits }]) => [
        fits ? name : `${name} (does not fit the free space)`,
        formatRate(prediction.bytesPerSecond),
        `${(equal.prediction.seconds / prediction.seconds).toFixed(2)}×`,
      ]),
    },
    describeBottleneck(plan) +
      (unused > 0 ? ` Left out as too slow, too full or not needed: ${unused} of the servers.` : ''),
  ];
}
