import { Argument, type Command } from 'commander';
import { UsageError } from '../../../base/usage-error.js';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { escapeControls, print, printJson } from '../../cli/output.js';
import { secondsIn } from '../../cli/units.js';

export function register(program: Command): void {
  const fileset = program
    .command('fileset')
    .description('Show and steer the file sets, the subtrees that metadata servers share out among themselves.')
    .addHelpText('after', examples('motley fileset list --cluster ./cluster'));
  fileset
    .command('list')
    .description("Show each file set's owner, each server's share, and the last decisions of the tuning.")
    .addOption(clusterOption())
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley fileset list --cluster ./cluster'))
    .action(list);
  fileset
    .command('spread')
    .description('Have each directory that is made in PATH from now on begin a file set.')
    .argument('<PATH>', 'a directory on a mount')
    .option('--off', "new directories stay in PATH's file set again")
    .addHelpText('after', examples('motley fileset spread ./mnt/home'))
    .action(async (path: string, { off }: { off?: boolean }) => {
      await (await import('./placement.js')).spread(path, !off);
      print(escapeControls(`New directories in ${path} ${off ? 'stay in its file set' : 'each begin a file set'}.`));
    });
  fileset
    .command('pin')
    .description('Keep a file set on one metadata server, for as long as that is active.')
    .argument('<PATH>', "the file set's top directory, on a mount")
    .argument('[SERVER]', "a metadata server's id")
    .option('--off', 'let the map place it again')
    .addHelpText('after', examples('motley fileset pin ./mnt/scratch mds1', 'motley fileset pin ./mnt/scratch --off'))
    .action(pin);
  fileset
    .command('tune')
    .description('Turn on or off the moving of file sets away from servers that answer slowly.')
    .addArgument(new Argument('<STATE>', 'off keeps the map as it is').choices(['on', 'off']))
    .addOption(clusterOption())
    .option('--period <SECONDS>', 'the length of a round (at first: 10)', secondsIn(0.5, 3600))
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
  if ((server === undefined) === !off) throw new UsageError('give either a metadata server or --off');
  const owner = await (await import('./placement.js')).pin(path, server ?? null);
  const meanwhile = owner === server ? '' : `, which is not active; ${owner} has it meanwhile`;
  print(
    escapeControls(off ? `${path} is not pinned; ${owner} has it.` : `${path} is pinned to ${server}${meanwhile}.`),
  );
}

async function tune(state: 'on' | 'off', { period, ...flags }: ClusterFlag & { period?: number }): Promise<void> {
  const dir = clusterDirOf(flags);
  const { withLink } = await import('../../../wire/open-link.js');
  const changes = { tuning: state === 'on', ...(period !== undefined && { tuningSeconds: period }) };
  const { settings } = await withLink(dir, (link) => link.callDelegate('setSettings', changes));
  print(settings.tuning ? `Tuning is on, in rounds of ${settings.tuningSeconds} s.` : 'Tuning is off.');
}
