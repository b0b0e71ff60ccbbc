import { escapeControls, formatTable } from '../../cli/output.js';
import { formatSize } from '../../cli/units.js';
import { formatHealthSummary } from '../health/format.js';
import type { ServerStatus, Status } from './status.js';

function formatNotes({ delegate, duty, emulated, slow, slowdown, restarts, lastError }: ServerStatus): string {
  const notes: string[] = [];
  if (delegate) notes.push('delegate');
  if (duty !== 'active' && duty !== 'standby') notes.push(duty);
  if (emulated) notes.push('emulated');
  if (slow) notes.push(`slow: ${slowdown}× its probed time`);
  if (restarts > 0) notes.push(`restarted ${restarts === 1 ? 'once' : `${restarts} times`}`);
  if (lastError) notes.push(lastError);
  return notes.join(', ');
}

/** Formats the file sets of a metadata server, or the space of a data server. */
function formatHoldings({ filesets, freeBytes, totalBytes }: ServerStatus): string {
  if (typeof filesets === 'number') return `${filesets} file set${filesets === 1 ? '' : 's'}`;
  return typeof freeBytes === 'number' && totalBytes
    ? `${formatSize(freeBytes)} free of ${formatSize(totalBytes)}`
    : '-';
}

export function formatStatus(dir: string, status: Status): string {
  const { running, servers, mounts, supervisor, unsettledFiles, health } = status;
  const rows = servers.map((server) => [
    server.id,
    server.class ?? 'mds',
    server.state,
    server.pid ?? '-',
    formatHoldings(server),
    formatNotes(server),
  ]);
  const lines = mounts.map(({ path, pid }) =>
    pid ? `Mounted at ${path} (pid ${pid}).` : `The mount at ${path} is dead; mount it again.`,
  );
  if (supervisor) lines.push(`The supervisor (pid ${supervisor.pid}) restarts servers that die.`);
  if (unsettledFiles) lines.push(`Files being healed, repaired or migrated: ${unsettledFiles}.`);
  if (!running)
    lines.push(`No metadata server answers; if the cluster is not running, start it with "motley up ${dir}".`);
  const header = ['server', 'kind', 'state', 'pid', 'has', 'notes'];
  return [formatTable(header, rows), ...lines.map(escapeControls), formatHealthSummary(health)].join('\n');
}
