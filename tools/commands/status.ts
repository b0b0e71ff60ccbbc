import type { Command } from 'commander';
import { examples } from '../cli/help.js';
import { plain, print, printJson, table } from '../cli/output.js';
import { formatSize } from '../cli/units.js';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../cluster/location.js';
import type { ServerStatus, Status } from '../cluster/status.js';

export function register(program: Command): void {
  program
    .command('status')
    .description('Show the servers and the mounts. A server that does not answer within a second is down.')
    .addOption(clusterOption())
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley status --cluster ./cluster'))
    .action(async (flags: ClusterFlag & { json?: boolean }) => {
      const dir = clusterDirOf(flags);
      const status = await (await import('../cluster/status.js')).statusOf(dir);
      if (flags.json) printJson(status);
      else show(dir, status);
    });
}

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

function show(dir: string, { running, servers, mounts, supervisor, unsettledFiles }: Status): void {
  const rows = servers.map((server) => [
    server.id,
    server.class ?? 'mds',
    server.state,
    server.pid ?? '-',
    holdings(server),
    notesOn(server),
  ]);
  print(table(['server', 'kind', 'state', 'pid', 'has', 'notes'], rows));
  for (const { path, pid } of mounts)
    print(plain(pid ? `Mounted at ${path} (pid ${pid}).` : `The mount at ${path} is dead; mount it again.`));
  if (supervisor) print(`The supervisor (pid ${supervisor.pid}) restarts servers that die.`);
  if (unsettledFiles) print(`Files being repaired or migrated: ${unsettledFiles}.`);
  if (!running)
    print(plain(`No metadata server answers; if the cluster is not running, start it with "motley up ${dir}".`));
}
