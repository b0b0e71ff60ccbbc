// Presents the result of the EQP experiment as a table, or as an HTML page with plots.

import { formatTable } from '../../cli/output.js';
import { chart, heading, htmlTable, paragraph, writePage } from '../../formats/html-report.js';
import type { EqpResult } from './experiment.js';

const HEADER = ['policy', 'kWh', 'saved', 'violations', 'excess', 'servers', 'wake-ups'];
const JOULES_PER_KWH = 3.6e6;

function rowsOf({ policies }: EqpResult): (string | number)[][] {
  return policies.map((run) => [
    run.policy,
    (run.joules / JOULES_PER_KWH).toFixed(3),
    `${(100 * run.saving).toFixed(1)}%`,
    `${run.violations} of ${run.periods.length}`,
    run.violationRatio.toFixed(1),
    run.meanServers.toFixed(1),
    run.wakeUps,
  ]);
}

function describe({ setup }: EqpResult): string {
  return [
    `Simulated, with modelled energy. Load: ${setup.load}; ${setup.requests} requests in ${setup.seconds} s.`,
    `${setup.servers} servers, ${Number((setup.serviceSeconds * 1000).toPrecision(6))} ms a request, ${setup.dispatch} dispatch, seed ${setup.seed}.`,
    `A violation is a period of 30 s with a mean wait above ${setup.slaWaitSeconds * 1000} ms; excess is the sum of (wait − SLA) / SLA over them.`,
  ].join('\n');
}

export function formatEqp(result: EqpResult): string {
  return `${describe(result)}\n\n${formatTable(HEADER, rowsOf(result))}`;
}

export async function writeEqpPage(path: string, result: EqpResult): Promise<void> {
  const points = result.policies.flatMap(({ policy, periods }) =>
    periods.map((period) => ({
      ...period,
      policy,
      minute: period.endSeconds / 60,
      waitMs: Math.max(0.1, period.waitSeconds * 1000),
      kWh: period.joules / JOULES_PER_KWH,
    })),
  );
  const domain = result.policies.map(({ policy }) => policy);
  const facets = {
    height: 90 * domain.length,
    marginRight: 110,
    fy: { domain, label: null, padding: 0.2 },
    color: { domain },
  };
  const each = { x: 'minute', fy: 'policy', stroke: 'policy' };
  await writePage(path, 'EQP against its rivals', [
    paragraph(describe(result)),
    htmlTable(HEADER, rowsOf(result)),
    heading('Load'),
    await chart('Arrivals in each period.', (Plot) => ({
      height: 180,
      marginRight: 110,
      y: { label: 'requests/s', zero: true },
      marks: [
        Plot.line(points, {
          filter: ({ policy }: { policy: string }) => policy === 'all-on',
          x: 'minute',
          y: 'arrivalsPerSecond',
        }),
      ],
    })),
    heading('Servers'),
    await chart('Active servers at the end of each period.', (Plot) => ({
      ...facets,
      y: { zero: true, ticks: 3 },
      marks: [Plot.line(points, { ...each, y: 'servers', curve: 'step-before' })],
    })),
    heading('Latency'),
    await chart('Mean wait in each period, shown from 0.1 ms up. The dashed line is the SLA.', (Plot) => ({
      ...facets,
      y: { type: 'log', label: 'wait (ms)', ticks: 3, tickFormat: '~g' },
      marks: [
        Plot.line(points, { ...each, y: 'waitMs' }),
        Plot.ruleY([result.setup.slaWaitSeconds * 1000], { strokeDasharray: '4 3' }),
      ],
    })),
    heading('Energy'),
    await chart('Modelled energy since the start.', (Plot) => ({
      color: { domain, legend: true },
      marks: [Plot.line(points, { x: 'minute', y: 'kWh', stroke: 'policy' })],
    })),
  ]);
}
