import { Argument, type Command } from 'commander';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { print, printJson } from '../../cli/output.js';
import { integerIn, secondsIn } from '../../cli/units.js';
import { splitCommand } from './hook-command.js';
import type { PowerFlags } from './set.js';

export function register(program: Command): void {
  const power = program
    .command('power')
    .description('Put the metadata servers that the load does not need on standby.')
    .addHelpText('after', examples('motley power status --cluster ./cluster'));
  power
    .command('set')
    .description('Turn standby on or off. What is not given stays as it is.')
    .addArgument(new Argument('<STATE>', 'off wakes every server').choices(['on', 'off']))
    .addOption(clusterOption())
    .option('--target <TIME>', 'the mean wait in the queue to plan for (at first: 20ms)', secondsIn(0.000_001, 60))
    .option('--min-servers <N>', 'keep at least so many active (at first: 1)', integerIn(1, 100_000))
    .option('--period <SECONDS>', 'the time between decisions (at first: 30)', secondsIn(1, 3600))
    .optionsGroup("Hooks, run without a shell; {id} and {host} stand for the server's, and '' removes one:")
    .option('--suspend <CMD>', 'run once a server has handed its file sets over', splitCommand)
    .option('--wake <CMD>', 'run when a server is needed again', splitCommand)
    .option(
      '--hook-timeout <SECONDS>',
      'the limit for a hook, and again for the woken server to join (at first: 60)',
      secondsIn(0.1, 3600),
    )
    .addHelpText(
      'after',
      examples(
        'motley power set on --target 20ms --min-servers 2 --cluster ./cluster',
        "motley power set on --suspend 'ssh {host} systemctl suspend' --wake '/etc/motley/wake {id}'",
      ),
    )
    .action(async (state: 'on' | 'off', flags: ClusterFlag & PowerFlags) => {
      const dir = clusterDirOf(flags);
      const [{ setPower }, { formatSettings }] = await Promise.all([import('./set.js'), import('./status.js')]);
      print(formatSettings(await setPower(dir, state === 'on', flags)));
    });
  power
    .command('status')
    .description("Show the servers' states, the last decisions with their reasons, and the modelled energy.")
    .addOption(clusterOption())
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley power status --cluster ./cluster'))
    .action(async (flags: ClusterFlag & { json?: boolean }) => {
      const dir = clusterDirOf(flags);
      const { powerStatus, formatPower } = await import('./status.js');
      const status = await powerStatus(dir);
      if (flags.json) printJson(status);
      else print(formatPower(status));
    });
}
