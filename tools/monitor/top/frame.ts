import { formatTable } from '../../cli/output.js';
import { formatRate } from '../../cli/units.js';
import { formatBriefly } from '../health/format.js';
import type { Load } from './rates.js';
import { formatLatency, formatPercent, tagsOf, throughputOf, usersOf, type Sample } from './sample.js';

const inMiB = (bytesPerSecond?: number): string =>
  bytesPerSecond === undefined ? '-' : (bytesPerSecond / 2 ** 20).toFixed(1);

function loadCells(load: Load | null): (string | number)[] {
  if (!load) return ['-', '-', '-', '-'];
  const { requestsPerSecond, queued, latencySeconds, utilisation } = load;
  return [Math.round(requestsPerSecond), queued, formatLatency(latencySeconds), formatPercent(utilisation)];
}

function deviceTable({ dataServers }: Sample): string {
  const rows = dataServers.map((server) => [
    server.id,
    server.state,
    inMiB(server.load?.readBytesPerSecond),
    inMiB(server.load?.writeBytesPerSecond),
    ...loadCells(server.load),
    tagsOf(server).join(', '),
  ]);
  return formatTable(
    ['device', 'state', 'read MiB/s', 'write MiB/s', 'req/s', 'queue', 'latency', 'load', 'notes'],
    rows,
  );
}

function memberTable({ metadataServers }: Sample): string {
  const rows = metadataServers.map((server) => [
    server.id,
    server.state,
    formatPercent(server.share),
    ...loadCells(server.load),
    tagsOf(server).join(', '),
  ]);
  return formatTable(['metadata', 'state', 'share', 'calls/s', 'queue', 'latency', 'load', 'notes'], rows);
}

function userTable(sample: Sample): string {
  if (!sample.fairness) return 'The delegate does not answer, so use by user is unknown.';
  const rows = usersOf(sample).map((user) => [
    user.uid,
    inMiB(user.bytesPerSecond),
    sample.fairness?.enabled ? inMiB(user.allottedBytesPerSecond) : '-',
    formatPercent(user.share),
    formatPercent(user.ssdShare),
  ]);
  if (rows.length === 0) return 'No user is reading or writing.';
  return formatTable(['uid', 'MiB/s', 'allotted MiB/s', 'share', 'on SSD'], rows);
}

export function formatFrame(sample: Sample): string {
  const { read, write, calls } = throughputOf(sample);
  const clock = new Date(sample.time).toTimeString().slice(0, 8);
  const totals = `read ${formatRate(read)}, write ${formatRate(write)}, ${Math.round(calls)} metadata calls/s`;
  const parts = [
    `${clock}  ${totals}${sample.emulated ? ' (emulated)' : ''}`,
    !sample.running && 'No metadata server answers; "motley doctor" says why.',
    formatBriefly(sample.health),
    deviceTable(sample),
    memberTable(sample),
    userTable(sample),
    sample.unsettled?.length && `Files being repaired or migrated: ${sample.unsettled.length}.`,
  ];
  return parts.filter(Boolean).join('\n\n');
}

/** Draws over the last frame. Lines that wrapped or scrolled would move the top, so they are cut. */
export function redrawSequence(frame: string, columns: number, rows: number): string {
  const lines = frame.split('\n');
  const room = Math.max(2, rows - 1);
  const shown = lines.length > room ? [...lines.slice(0, room - 1), `(${lines.length - room + 1} more lines)`] : lines;
  return `\x1b[H${shown.map((line) => `\x1b[K${line.slice(0, columns)}\n`).join('')}\x1b[J`;
}
