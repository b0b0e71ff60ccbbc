// `motley scrub` shows and changes the settings of the scrub, which reads all data in the background and verifies its
// checksums. The keeper (daemons/keeper/) does the scrubbing itself.
import { Argument, type Command } from 'commander';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { print, printJson } from '../../cli/output.js';
import { formatRate, parseRate, parseSeconds } from '../../cli/units.js';

export function register(program: Command): void {
  program
    .command('scrub')
    .description(
      'Show or change the settings of the scrub, which verifies the checksums of all data in the background. ' +
        'It reports damage in the log of the delegate, the metadata server that coordinates the cluster.',
    )
    .addArgument(
      new Argument('[STATE]', 'off stops the scrub, and on runs it at the default rate unless --rate is given').choices(
        ['on', 'off'],
      ),
    )
    .addOption(clusterOption())
    .option('--rate <RATE>', 'limit the reading from each data server to this rate, such as 4MiB/s', parseRate)
    .option('--every <TIME>', 'start a pass over all data this often, such as 168h', parseSeconds)
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('motley scrub --cluster ./cluster --rate 10MB/s --every 24h'))
    .action(run);
}

async function run(
  state: string | undefined,
  { rate, every, json, ...flags }: ClusterFlag & { rate?: number; every?: number; json?: boolean },
): Promise<void> {
  const [{ withLink }, { settings }] = await Promise.all([
    import('../../../wire/open-link.js'),
    import('../../../wire/model/view.js'),
  ]);
  let newRate = rate;
  if (state === 'off') newRate = 0;
  else if (state === 'on') newRate ??= settings.parse({}).scrubBytesPerSecond; // The schema supplies the default.
  const changes = {
    ...(newRate !== undefined && { scrubBytesPerSecond: newRate }),
    ...(every !== undefined && { scrubSeconds: every }),
  };
  const view = await withLink(clusterDirOf(flags), (link) => link.callDelegate('setSettings', changes));
  const { scrubBytesPerSecond: bytesPerSecond, scrubSeconds: everySeconds } = view.settings;
  if (json) printJson({ bytesPerSecond, everySeconds });
  else if (bytesPerSecond === 0) print('The scrub is off.');
  else {
    const hours = Number((everySeconds / 3600).toPrecision(3));
    print(`The scrub starts every ${hours} h, and reads up to ${formatRate(bytesPerSecond)} from each server.`);
  }
}
