import type { Command } from 'commander';
import { UsageError } from '../../../base/usage-error.js';
import type { Client } from '../../../client-fuse/core/client.js';
import { withClient } from '../../../client-fuse/core/connect.js';
import { withInterruptSignal } from '../../../daemons/process/signals.js';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { parseCallRates, parseDeviceSpec, parseEmulation } from '../../cli/hardware.js';
import { examples } from '../../cli/help.js';
import { escapeControls, print, printJson } from '../../cli/output.js';
import { parseRate } from '../../cli/units.js';
import { parseServerId } from '../serve/flags.js';
import { addServer, type NewServer } from './add.js';
import { pathsOnServer, rebalance, type MigrationControl } from './migrate.js';
import { drainServer, removeServer } from './remove.js';
import { replaceDisk } from './replace.js';

interface Flags extends ClusterFlag {
  rate?: number;
  id?: string;
  emulate?: string;
  rebalance?: boolean;
  force?: boolean;
}

export function register(program: Command): void {
  const server = program
    .command('server')
    .description('Add, drain, replace and remove servers while the cluster is in use.')
    .addHelpText('after', examples('motley server drain hdd2 --cluster ./cluster'));
  const subcommand = (name: string): Command =>
    server
      .command(name)
      .addOption(clusterOption())
      .option('--rate <RATE>', 'move data at most this fast, like 50MB/s', parseRate);

  subcommand('add')
    .description('Start a new server on this machine, or take a drained one back.')
    .argument(
      '<WHAT>',
      "mds; hdd:PATH or ssd:PATH; hdd or ssd, under the cluster's directory; or the id of a drained server",
    )
    .option('--id <ID>', 'its name (default: the next free one)', parseServerId)
    .option('--emulate <SPEED>', 'slow it down: 5ms,20MB/s for a device, or calls per second')
    .option('--rebalance', 'also spread the large files with the default layout over it')
    .addHelpText(
      'after',
      examples(
        'motley server add hdd:/mnt/disk5 --cluster ./cluster --rebalance --rate 50MB/s',
        'motley server add mds --cluster ./cluster',
      ),
    )
    .action((what: string, flags: Flags) => run(flags, (dir, client, pace) => add(dir, client, what, flags, pace)));

  subcommand('drain')
    .description("Move a server's data or file sets to the others. If it is interrupted, run it again.")
    .argument('<ID>', 'as "motley status" shows it')
    .addHelpText('after', examples('motley server drain hdd2 --cluster ./cluster --rate 50MB/s'))
    .action((id: string, flags: Flags) => run(flags, (_dir, client, pace) => drainServer(client, id, pace)));

  subcommand('remove')
    .description(
      'Drain a server, stop it and forget it. If a data server is gone, its copies are made again on the others.',
    )
    .argument('<ID>', 'as "motley status" shows it')
    .option('--force', 'also if it had the only copy of some data, and is gone or cannot read that')
    .addHelpText('after', examples('motley server remove hdd2 --cluster ./cluster'))
    .action((id: string, flags: Flags) =>
      run(flags, (dir, client, pace) => removeServer(dir, client, id, !!flags.force, pace)),
    );
  server
    .command('replace')
    .description(
      "Serve a data server's new or outdated disk as empty, and rebuild what it held. Its objects go into quarantine.",
    )
    .argument('<ID>', 'as "motley status" shows it')
    .addOption(clusterOption())
    .addHelpText('after', examples('motley server replace hdd2 --cluster ./cluster'))
    .action((id: string, flags: Flags) => run(flags, (dir, client) => replaceDisk(dir, client, id)));
  server
    .command('files')
    .description('List the files that have data on a data server, by their paths from the root of the file system.')
    .argument('<ID>', 'as "motley status" shows it')
    .addOption(clusterOption())
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley server files hdd2 --cluster ./cluster'))
    .action(listFiles);
}

async function run(
  flags: Flags,
  work: (dir: string, client: Client, pace: MigrationControl) => Promise<string>,
): Promise<void> {
  const dir = clusterDirOf(flags);
  print(
    await withInterruptSignal((signal) =>
      withClient(dir, (client) => work(dir, client, { bytesPerSecond: flags.rate, signal })),
    ),
  );
}

async function listFiles(id: string, flags: ClusterFlag & { json?: boolean }): Promise<void> {
  const paths = await withClient(clusterDirOf(flags), (client) => {
    if (!client.session.link.dataServer(id))
      throw new Error(`the cluster has no data server ${id}; "motley status" lists them`);
    return pathsOnServer(client, id);
  });
  if (flags.json) printJson(paths);
  else for (const path of paths) print(escapeControls(path));
}

function parseNew(what: string, emulate: string | undefined): NewServer {
  if (what === 'mds')
    return { kind: what, callsPerSecond: emulate === undefined ? undefined : parseCallRates(emulate)[0] };
  const speed = { emulate: emulate === undefined ? undefined : parseEmulation(emulate) };
  if (what === 'hdd' || what === 'ssd') return { kind: what, ...speed };
  if (!what.includes(':'))
    throw new UsageError(
      `"${what}" is not known; give mds, hdd, ssd, hdd:PATH, ssd:PATH or the id of a drained server`,
    );
  const place = parseDeviceSpec(what);
  return { kind: place.class, dir: place.dir, ...speed };
}

async function add(dir: string, client: Client, what: string, flags: Flags, pace: MigrationControl): Promise<string> {
  const { link } = client.session;
  const known = [...link.view.members, ...link.view.dataServers].some(({ id }) => id === what);
  if (known) link.updateView(await link.callDelegate('setDuty', { id: what, duty: 'active' }));
  const id = known ? what : await addServer(dir, link, parseNew(what, flags.emulate), flags.id);
  const moved = flags.rebalance && link.dataServer(id) ? ` Files moved: ${await rebalance(client, id, pace)}.` : '';
  return `${id} is active.${moved}`;
}
