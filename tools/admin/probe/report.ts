import { requestSeconds } from '../../../policy/costs.js';
import { formatTable } from '../../cli/output.js';
import { chart, htmlTable, paragraph, writePage, type Html } from '../../formats/html-report.js';
import type { Measurement, ProbedServer, ProbeResult } from './probe.js';

const HEADER = ['server', 'requests', 'alpha (ms)', 'bandwidth (MB/s)', 'fit error', 'samples'];

function measurementsByKind({ read, write }: ProbedServer): [string, Measurement][] {
  return Object.entries({
    'sequential read': read.sequential,
    'random read': read.random,
    'sequential write': write.sequential,
    'random write': write.random,
  });
}

const nameOf = ({ id, emulated }: ProbedServer): string => (emulated ? `${id} (emulated)` : id);

function rowsOf({ servers, network }: ProbeResult): (string | number)[][] {
  const cellsOf = ({ alphaSeconds, bytesPerSecond, relativeError, samples }: Measurement): (string | number)[] => [
    (1000 * alphaSeconds).toFixed(3),
    (bytesPerSecond / 1e6).toFixed(1),
    `${(100 * relativeError).toFixed(1)}%`,
    samples.length,
  ];
  const devices = servers.flatMap((server) =>
    measurementsByKind(server).map(([kind, fit]) => [nameOf(server), kind, ...cellsOf(fit)]),
  );
  return [...devices, ['network', 'round trip', ...cellsOf(network)]];
}

export function formatProbe(result: ProbeResult): string {
  return formatTable(HEADER, rowsOf(result));
}

/** Returns the result for `--json`, in which each list of samples is replaced by its length. */
export function withSampleCounts(result: ProbeResult): unknown {
  const countSamples = (key: string, value: unknown): unknown =>
    key === 'samples' && Array.isArray(value) ? value.length : value;
  return JSON.parse(JSON.stringify(result, countSamples));
}

function fitChart(caption: string, kinds: [string, Measurement][]): Promise<Html> {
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
    ...result.servers.map((server) => fitChart(nameOf(server), measurementsByKind(server))),
    fitChart('The network', [['round trip', result.network]]),
  ];
  const introduction = paragraph(
    'Each dot is one request, timed without the page cache. Each line is the fitted time, alpha + bytes / bandwidth.',
  );
  await writePage(path, 'motleyfs probe', [
    introduction,
    htmlTable(HEADER, rowsOf(result)),
    ...(await Promise.all(charts)),
  ]);
}
