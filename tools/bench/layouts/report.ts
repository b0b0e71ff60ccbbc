import { formatTable } from '../../cli/output.js';
import { formatSize } from '../../cli/units.js';
import { chart, htmlTable, paragraph, writePage } from '../../formats/html-report.js';
import type { LayoutsReport } from './layouts.js';

const LAYOUTS = { equal: 'equal 64 KiB', paper: "the paper's", planned: 'planned' } as const;
const HEADER = ['request', 'procs', 'HDD:SSD', 'stripes', 'write', 'predicted', 'gain', 'read', 'predicted', 'gain'];

const toMib = (bytesPerSecond: number): number => bytesPerSecond / 2 ** 20;

function runsOf({ cases }: LayoutsReport) {
  return cases.flatMap((benchCase) =>
    (['equal', 'paper', 'planned'] as const).map((key) => ({ benchCase, layout: LAYOUTS[key], run: benchCase[key] })),
  );
}

function rowsOf(report: LayoutsReport): (string | number)[][] {
  return runsOf(report).map(({ benchCase, layout, run }) => {
    const figures = (['write', 'read'] as const).flatMap((op) => [
      toMib(run[op].measuredBytesPerSecond).toFixed(1),
      toMib(run[op].predictedBytesPerSecond).toFixed(1),
      `${(run[op].measuredBytesPerSecond / benchCase.equal[op].measuredBytesPerSecond).toFixed(2)}×`,
    ]);
    return [
      formatSize(benchCase.requestBytes),
      benchCase.processes,
      `${benchCase.hdd}:${benchCase.ssd}`,
      layout,
      ...figures,
    ];
  });
}

function captionOf({ emulated }: LayoutsReport): string {
  return `MiB/s${emulated ? ' on emulated devices' : ''}: random O_DIRECT requests to one shared file, every byte verified. Gains are over equal stripes.`;
}

export function formatLayouts(report: LayoutsReport): string {
  return `${captionOf(report)}\n${formatTable(HEADER, rowsOf(report))}`;
}

export async function writeLayoutsReport(path: string, report: LayoutsReport): Promise<void> {
  const points = runsOf(report).flatMap(({ benchCase, layout, run }) =>
    (['write', 'read'] as const).map((op) => ({
      layout,
      workload: `${op} ${formatSize(benchCase.requestBytes)} × ${benchCase.processes}, ${benchCase.hdd}:${benchCase.ssd}`,
      measured: toMib(run[op].measuredBytesPerSecond),
      predicted: toMib(run[op].predictedBytesPerSecond),
    })),
  );
  const largestMib = Math.max(...points.flatMap(({ measured, predicted }) => [measured, predicted]));
  const byWorkload = chart('Measured throughput, by request size × processes and HDD:SSD.', (Plot) => ({
    marginLeft: 170,
    x: { label: 'measured (MiB/s)', zero: true },
    y: { label: null },
    color: { legend: true },
    marks: [Plot.dot(points, { x: 'measured', y: 'workload', fill: 'layout', r: 5 })],
  }));
  const againstModel = chart('Predicted against measured. On the line, the model is right.', (Plot) => ({
    x: { label: 'predicted (MiB/s)' },
    y: { label: 'measured (MiB/s)' },
    color: { legend: true },
    marks: [
      Plot.line([0, largestMib], { x: Number, y: Number, stroke: '#999' }),
      Plot.dot(points, { x: 'predicted', y: 'measured', fill: 'layout', r: 4 }),
    ],
  }));
  await writePage(path, 'motleyfs: layouts', [
    paragraph(captionOf(report)),
    htmlTable(HEADER, rowsOf(report)),
    await byWorkload,
    await againstModel,
  ]);
}
