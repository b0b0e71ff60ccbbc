// `motley server` changes the set of servers while the cluster is in use. add.ts starts a new server, remove.ts drains
// and removes one, and replace.ts puts a new disk into service. migrate.ts migrates the files that these changes
// affect.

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

const SERVER_ID_HELP = 'the id of the server, as "motley status" shows it';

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
      .option('--rate <RATE>', 'migrate data no faster than this rate, like 50MB/s', parseRate);

  subcommand('add')
    .description('Start a new server on this machine, or put a drained server back into service.')
    .argument(
      '<WHAT>',
      '"mds" for a metadata server; hdd:PATH or ssd:PATH for a data server on an empty directory; "hdd" or "ssd" for a ' +
        "data server under the cluster's directory; or the id of a drained server",
    )
    .option('--id <ID>', 'give the new server this id (default: the next free id of its kind)', parseServerId)
    .option(
      '--emulate <SPEED>',
      'slow the new server down: give a speed like 5ms,20MB/s for a data server, or calls per second for a metadata server',
    )
    .option(
      '--rebalance',
      'also migrate the large files that have the default layout, so that they use the new server too',
    )
    .addHelpText(
      'after',
      examples(
        'motley server add hdd:/mnt/disk5 --cluster ./cluster --rebalance --rate 50MB/s',
        'motley server add mds --cluster ./cluster',
      ),
    )
    .action((what: string, flags: Flags) =>
      run(flags, (dir, client, control) => add(dir, client, what, flags, control)),
    );

  subcommand('drain')
    .description(
      'Empty a server: migrate its data, or move its file sets, to the other servers. If the command is interrupted, run it again.',
    )
    .argument('<ID>', SERVER_ID_HELP)
    .addHelpText('after', examples('motley server drain hdd2 --cluster ./cluster --rate 50MB/s'))
    .action((id: string, flags: Flags) => run(flags, (_dir, client, control) => drainServer(client, id, control)));

  subcommand('remove')
    .description(
      'Drain a server, stop it, and remove it from the cluster. If a data server is down, its data is rebuilt from the other copies.',
    )
    .argument('<ID>', SERVER_ID_HELP)
    .option(
      '--force',
      'remove the server even if data is lost, because it has the only copy and is down or cannot read it',
    )
    .addHelpText('after', examples('motley server remove hdd2 --cluster ./cluster'))
    .action((id: string, flags: Flags) =>
      run(flags, (dir, client, control) => removeServer(dir, client, id, { ...control, force: !!flags.force })),
    );
  server
    .command('replace')
    .description(
      "Put a data server's new or outdated disk into service as an empty disk, and rebuild its data from the other copies. " +
        'Any objects on the disk are kept in quarantine.',
    )
    .argument('<ID>', SERVER_ID_HELP)
    .addOption(clusterOption())
    .addHelpText('after', examples('motley server replace hdd2 --cluster ./cluster'))
    .action((id: string, flags: Flags) => run(flags, (dir, client) => replaceDisk(dir, client, id)));
  server
    .command('files')
    .description('List the files that have data on a data server, by their paths from the root of the file system.')
    .argument('<ID>', SERVER_ID_HELP)
    .addOption(clusterOption())
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley server files hdd2 --cluster ./cluster'))
    .action(listFiles);
}

/** Connects to the cluster, runs `work` so that Ctrl-C cancels it, and prints the sentence that it returns. */
async function run(
  flags: Flags,
  work: (dir: string, client: Client, control: MigrationControl) => Promise<string>,
): Promise<void> {
  const dir = clusterDirOf(flags);
  const outcome = await withInterruptSignal((signal) =>
    withClient(dir, (client) => work(dir, client, { bytesPerSecond: flags.rate, signal })),
  );
  print(outcome);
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

function parseNewServer(what: string, emulate: string | undefined): NewServer {
  if (what === 'mds')
    return { kind: what, callsPerSecond: emulate === undefined ? undefined : parseCallRates(emulate)[0] };
  const speed = { emulate: emulate === undefined ? undefined : parseEmulation(emulate) };
  if (what === 'hdd' || what === 'ssd') return { kind: what, ...speed };
  if (!what.includes(':'))
    throw new UsageError(
      `"${what}" is not known; give mds, hdd, ssd, hdd:PATH, ssd:PATH or the id of a drained server`,
    );
  const device = parseDeviceSpec(what);
  return { kind: device.class, dir: device.dir, ...speed };
}

async function add(
  dir: string,
  client: Client,
  what: string,
  flags: Flags,
  control: MigrationControl,
): Promise<string> {
  const { link } = client.session;
  const known = [...link.view.members, ...link.view.dataServers].some(({ id }) => id === what);
  if (known) link.updateView(await link.callDelegate('setDuty', { id: what, duty: 'active' }));
  const id = known ? what : await addServer(dir, link, parseNewServer(what, flags.emulate), flags.id);
  if (!flags.rebalance || !link.dataServer(id)) return `${id} is active.`;
  const migratedFiles = await rebalance(client, id, control);
  return `${id} is active. Files migrated: ${migratedFiles}.`;
}
