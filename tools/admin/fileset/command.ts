// `motley fileset` shows and controls where file sets are served. A file set is a subtree of the namespace that one
// metadata server owns. ANU's map (policy/anu/) assigns the owners, and its tuning moves file sets off slow servers.
// list.ts reports the owners, and placement.ts changes where file sets begin and which server they are pinned to.
import { Argument, type Command } from 'commander';
import { UsageError } from '../../../base/usage-error.js';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { escapeControls, print, printJson } from '../../cli/output.js';
import { secondsIn } from '../../cli/units.js';

export function register(program: Command): void {
  const fileset = program
    .command('fileset')
    .description(
      'Show and control file sets, the subtrees of the namespace that are divided among the metadata servers.',
    )
    .addHelpText('after', examples('motley fileset list --cluster ./cluster'));
  fileset
    .command('list')
    .description("Show which metadata server owns each file set, each server's share, and the latest tuning decisions.")
    .addOption(clusterOption())
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('motley fileset list --cluster ./cluster'))
    .action(list);
  fileset
    .command('spread')
    .description('Make each directory that is created in PATH from now on the root of a new file set.')
    .argument('<PATH>', 'a directory on a motleyfs mount')
    .option('--off', 'stop spreading, so that new directories stay in the file set of PATH')
    .addHelpText('after', examples('motley fileset spread ./mnt/home'))
    .action(async (path: string, { off }: { off?: boolean }) => {
      const { setSpread } = await import('./placement.js');
      await setSpread(path, !off);
      print(escapeControls(`New directories in ${path} ${off ? 'stay in its file set' : 'each begin a file set'}.`));
    });
  fileset
    .command('pin')
    .description('Keep a file set on one metadata server, for as long as that server is active.')
    .argument('<PATH>', 'the root directory of the file set, on a motleyfs mount')
    .argument('[SERVER]', 'the id of a metadata server, such as mds1')
    .option('--off', 'remove the pin, so that the cluster chooses the owner again')
    .addHelpText('after', examples('motley fileset pin ./mnt/scratch mds1', 'motley fileset pin ./mnt/scratch --off'))
    .action(pin);
  fileset
    .command('tune')
    .description('Turn tuning on or off. Tuning moves file sets away from metadata servers that answer slowly.')
    .addArgument(new Argument('<STATE>', "off keeps each server's share as it is now").choices(['on', 'off']))
    .addOption(clusterOption())
    .option('--period <SECONDS>', 'set the time between tuning decisions (initially 10)', secondsIn(0.5, 3600))
    .addHelpText('after', examples('motley fileset tune on --period 30 --cluster ./cluster'))
    .action(tune);
}

async function list(flags: ClusterFlag & { json?: boolean }): Promise<void> {
  const dir = clusterDirOf(flags);
  const { listFilesets, formatFilesets } = await import('./list.js');
  const listing = await listFilesets(dir);
  if (flags.json) printJson(listing);
  else print(formatFilesets(listing));
}

async function pin(path: string, server: string | undefined, { off }: { off?: boolean }): Promise<void> {
  const hasServer = server !== undefined;
  if (hasServer === Boolean(off)) throw new UsageError('give either a metadata server or --off');
  const { setPin } = await import('./placement.js');
  const owner = await setPin(path, server ?? null);
  const meanwhile = owner === server ? '' : `, which is not active; ${owner} owns it meanwhile`;
  const message = off ? `${path} is not pinned; ${owner} owns it.` : `${path} is pinned to ${server}${meanwhile}.`;
  print(escapeControls(message));
}

async function tune(state: 'on' | 'off', { period, ...flags }: ClusterFlag & { period?: number }): Promise<void> {
  const dir = clusterDirOf(flags);
  const { withLink } = await import('../../../wire/open-link.js');
  const changes = { tuning: state === 'on', ...(period !== undefined && { tuningSeconds: period }) };
  const { settings } = await withLink(dir, (link) => link.callDelegate('setSettings', changes));
  print(settings.tuning ? `Tuning is on, with a period of ${settings.tuningSeconds} s.` : 'Tuning is off.');
}
