import { formatTable } from '../../cli/output.js';
import { formatRate } from '../../cli/units.js';
import { formatHealthSummary } from '../health/format.js';
import type { Load } from './rates.js';
import { formatLatency, formatPercent, tagsOf, throughputOf, usersOf, type Sample } from './sample.js';

const CURSOR_HOME = '\x1b[H';
const ERASE_LINE = '\x1b[K';
const ERASE_BELOW = '\x1b[J';

const inMiB = (bytesPerSecond?: number): string =>
  bytesPerSecond === undefined ? '-' : (bytesPerSecond / 2 ** 20).toFixed(1);

/** Returns the cells for the requests per second, the queue, the latency and the utilisation. */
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
  if (!sample.fairness) return 'The delegate does not answer, so the bandwidth of each user is unknown.';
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
  const sections = [`${clock}  ${totals}${sample.emulated ? ' (emulated)' : ''}`];
  if (!sample.running) sections.push('No metadata server answers; "motley doctor" says why.');
  sections.push(formatHealthSummary(sample.health), deviceTable(sample), memberTable(sample), userTable(sample));
  if (sample.unsettled?.length) sections.push(`Files being healed, repaired or migrated: ${sample.unsettled.length}.`);
  return sections.join('\n\n');
}

/**
 * Returns the text that draws `frame` over the previous one. The frame is clipped to the terminal, because a line that
 * wrapped or scrolled would push the top of the frame off the screen.
 */
export function redrawSequence(frame: string, columns: number, rows: number): string {
  const lines = frame.split('\n');
  const maxLines = Math.max(2, rows - 1);
  const shown =
    lines.length > maxLines ? [...lines.slice(0, maxLines - 1), `(${lines.length - maxLines + 1} more lines)`] : lines;
  return CURSOR_HOME + shown.map((line) => `${ERASE_LINE}${line.slice(0, columns)}\n`).join('') + ERASE_BELOW;
}
