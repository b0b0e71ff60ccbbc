// `motley power` controls standby, in which metadata servers that the load does not need hand over their file sets and
// may be suspended. The delegate decides with EQP (policy/eqp/), and runs the administrator's hooks to suspend and wake
// a server. set.ts changes the settings and hooks, status.ts reports, and hook-command.ts parses a hook's command.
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
    .description('Save energy by putting metadata servers on standby while the load does not need them.')
    .addHelpText('after', examples('motley power status --cluster ./cluster'));
  power
    .command('set')
    .description('Turn standby on or off. Settings that you do not give keep their current values.')
    .addArgument(new Argument('<STATE>', 'off wakes every server').choices(['on', 'off']))
    .addOption(clusterOption())
    .option(
      '--target <TIME>',
      'keep enough servers active for requests to wait this long in the queue on average (initially 20ms)',
      secondsIn(0.000_001, 60),
    )
    .option('--min-servers <N>', 'keep at least this many servers active (initially 1)', integerIn(1, 100_000))
    .option('--period <SECONDS>', 'set the time between decisions (initially 30)', secondsIn(1, 3600))
    .optionsGroup("Hooks (they run without a shell, {id} and {host} stand for the server, and '' removes a hook):")
    .option('--suspend <CMD>', 'run this command after a server has handed over its file sets', splitCommand)
    .option('--wake <CMD>', 'run this command when a server is needed again', splitCommand)
    .option(
      '--hook-timeout <SECONDS>',
      'allow a hook this much time, and a woken server the same time again to join (initially 60)',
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
    .description(
      'Show the state of each metadata server, the latest decisions with their reasons, and an estimate of the energy used.',
    )
    .addOption(clusterOption())
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('motley power status --cluster ./cluster'))
    .action(async (flags: ClusterFlag & { json?: boolean }) => {
      const dir = clusterDirOf(flags);
      const { fetchPowerStatus, formatPower } = await import('./status.js');
      const status = await fetchPowerStatus(dir);
      if (flags.json) printJson(status);
      else print(formatPower(status));
    });
}
