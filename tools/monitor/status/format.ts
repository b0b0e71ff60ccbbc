import { escapeControls, formatTable } from '../../cli/output.js';
import { formatSize } from '../../cli/units.js';
import { formatBriefly } from '../health/format.js';
import type { ServerStatus, Status } from './status.js';

function notesOn({ delegate, duty, emulated, slow, slowdown, restarts, lastError }: ServerStatus): string {
  const notes = [
    delegate && 'delegate',
    duty !== 'active' && duty !== 'standby' && duty,
    emulated && 'emulated',
    slow && `slow: ${slowdown}× its probed time`,
    restarts > 0 && `restarted ${restarts === 1 ? 'once' : `${restarts} times`}`,
    lastError,
  ];
  return notes.filter(Boolean).join(', ');
}

function holdings({ filesets, freeBytes, totalBytes }: ServerStatus): string {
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
    holdings(server),
    notesOn(server),
  ]);
  const lines = [
    ...mounts.map(({ path, pid }) =>
      pid ? `Mounted at ${path} (pid ${pid}).` : `The mount at ${path} is dead; mount it again.`,
    ),
    supervisor && `The supervisor (pid ${supervisor.pid}) restarts servers that die.`,
    unsettledFiles && `Files being repaired or migrated: ${unsettledFiles}.`,
    !running && `No metadata server answers; if the cluster is not running, start it with "motley up ${dir}".`,
  ];
  const header = ['server', 'kind', 'state', 'pid', 'has', 'notes'];
  return [
    formatTable(header, rows),
    ...lines.flatMap((line) => (line ? escapeControls(line) : [])),
    formatBriefly(health),
  ].join('\n');
}
