// Presents the result of the ANU experiment as a table, or as an HTML page with plots.

import { formatTable } from '../../cli/output.js';
import { chart, heading, htmlTable, paragraph, writePage } from '../../formats/html-report.js';
import type { AnuResult } from './experiment.js';

const HEADER = ['policy', 'settled latency (s)', 'against prescient', 'worst seed', 'moves'];

function rowsOf({ policies }: AnuResult): (string | number)[][] {
  return policies.map((run) => [
    run.policy,
    run.settledLatencySeconds.toFixed(3),
    `${run.versusPrescient.toFixed(2)}x`,
    `${run.worstVersusPrescient.toFixed(2)}x`,
    run.moves,
  ]);
}

function describe({ setup }: AnuResult): string {
  const { servers, fileSets, rounds, roundSeconds, load, paretoShape, seeds } = setup;
  return [
    `Simulated, on a synthetic load: ${servers} servers, ${fileSets} file sets, ${rounds} periods of ${roundSeconds} s, load ${load}, Pareto shape ${paretoShape}.`,
    `${seeds.length > 1 ? `Medians over seeds ${seeds[0]} to ${seeds.at(-1)}` : `Seed ${seeds[0]}`}. Settled latency is the mean over the second half of a run.`,
  ].join('\n');
}

export function formatAnu(result: AnuResult): string {
  return `${describe(result)}\n\n${formatTable(HEADER, rowsOf(result))}`;
}

export async function writeAnuPage(path: string, result: AnuResult): Promise<void> {
  const points = result.timelines.flatMap(({ policy, rounds }) => {
    let moved = 0;
    return rounds.map((period, index) => {
      moved += period.moves;
      return { ...period, policy, minute: (index * result.setup.roundSeconds) / 60, moved };
    });
  });
  const bySpeed = points.flatMap(({ policy, minute, latencySecondsBySpeed }) =>
    Object.entries(latencySecondsBySpeed).map(([speed, seconds]) => ({
      policy,
      minute,
      speed: `speed ${speed}`,
      seconds,
    })),
  );
  const domain = result.timelines.map(({ policy }) => policy);
  const y = { type: 'log', label: 'latency (s)', tickFormat: '~g', ticks: 4 } as const;
  await writePage(path, 'ANU against its rivals', [
    paragraph(describe(result)),
    htmlTable(HEADER, rowsOf(result)),
    heading(`Latency over time, seed ${result.setup.seeds[0]}`),
    await chart('Mean latency of the requests that arrive in each period.', (Plot) => ({
      y,
      color: { domain, legend: true },
      marks: [
        Plot.line(points, {
          x: 'minute',
          y: (point: { latencySeconds: number }) => point.latencySeconds || null,
          stroke: 'policy',
        }),
      ],
    })),
    await chart('The same for the servers of each speed. A line ends where they have no requests.', (Plot) => ({
      y,
      height: 160 * domain.length,
      marginRight: 120,
      fy: { domain, label: null },
      color: { legend: true },
      marks: [Plot.line(bySpeed, { x: 'minute', y: 'seconds', fy: 'policy', stroke: 'speed' })],
    })),
    heading('Moves'),
    await chart(
      'File sets moved since the start. The prescient packer starts afresh in each period and is left out.',
      (Plot) => ({
        y: { label: 'file sets moved' },
        color: { domain, legend: true },
        marks: [
          Plot.line(
            points.filter(({ policy }) => policy !== 'prescient'),
            { x: 'minute', y: 'moved', stroke: 'policy', curve: 'step-after' },
          ),
        ],
      }),
    ),
  ]);
}
