import { requestSeconds } from '../../../policy/costs.js';
import { formatTable } from '../../cli/output.js';
import { chart, htmlTable, paragraph, writePage, type Html } from '../../formats/html-report.js';
import type { Measured, ProbeResult } from './probe.js';

const HEADER = ['server', 'requests', 'alpha (ms)', 'bandwidth (MB/s)', 'fit error', 'samples'];

function kindsOf({ read, write }: ProbeResult['servers'][number]): [string, Measured][] {
  return Object.entries({
    'sequential read': read.sequential,
    'random read': read.random,
    'sequential write': write.sequential,
    'random write': write.random,
  });
}

const nameOf = ({ id, emulated }: ProbeResult['servers'][number]): string => (emulated ? `${id} (emulated)` : id);

function rowsOf({ servers, network }: ProbeResult): (string | number)[][] {
  const figures = ({ alphaSeconds, bytesPerSecond, relativeError, samples }: Measured): (string | number)[] => [
    (1000 * alphaSeconds).toFixed(3),
    (bytesPerSecond / 1e6).toFixed(1),
    `${(100 * relativeError).toFixed(1)}%`,
    samples.length,
  ];
  const devices = servers.flatMap((server) =>
    kindsOf(server).map(([kind, fit]) => [nameOf(server), kind, ...figures(fit)]),
  );
  return [...devices, ['network', 'round trip', ...figures(network)]];
}

export function formatProbe(result: ProbeResult): string {
  return formatTable(HEADER, rowsOf(result));
}

/** For `--json`: how many samples each fit has, in place of the samples. */
export function withSampleCounts(result: ProbeResult): unknown {
  const counted = (key: string, value: unknown): unknown =>
    key === 'samples' && Array.isArray(value) ? value.length : value;
  return JSON.parse(JSON.stringify(result, counted));
}

function fitChart(caption: string, kinds: [string, Measured][]): Promise<Html> {
  const point = (kind: string, bytes: number, seconds: number) => ({ kind, kib: bytes / 1024, ms: 1000 * seconds });
  const dots = kinds.flatMap(([kind, { samples }]) => samples.map(({ bytes, seconds }) => point(kind, bytes, seconds)));
  const lines = kinds.flatMap(([kind, fit]) =>
    [0, 1 << 20].map((bytes) => point(kind, bytes, requestSeconds(fit, bytes))),
  );
  return chart(caption, (Plot) => ({
    height: 260,
    x: { label: 'request (KiB)' },
    y: { label: 'time (ms)', zero: true },
    color: { legend: true },
    marks: [
      Plot.dot(dots, { x: 'kib', y: 'ms', stroke: 'kind', r: 2 }),
      Plot.line(lines, { x: 'kib', y: 'ms', stroke: 'kind' }),
    ],
  }));
}

export async function writeProbeReport(path: string, result: ProbeResult): Promise<void> {
  const charts = [
    ...result.servers.map((server) => fitChart(nameOf(server), kindsOf(server))),
    fitChart('The network', [['round trip', result.network]]),
  ];
  const introduction = paragraph(
    'Each dot is one request, timed past the page cache. Each line is the fitted time, alpha + bytes / bandwidth.',
  );
  await writePage(path, 'motleyfs probe', [
    introduction,
    htmlTable(HEADER, rowsOf(result)),
    ...(await Promise.all(charts)),
  ]);
}
