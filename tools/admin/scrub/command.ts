import { Argument, type Command } from 'commander';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { print, printJson } from '../../cli/output.js';
import { formatRate, parseRate, parseSeconds } from '../../cli/units.js';

export function register(program: Command): void {
  program
    .command('scrub')
    .description(
      'Show or set how the cluster checks all its data in the background. Findings go to the log of the delegate.',
    )
    .addArgument(new Argument('[STATE]', 'on returns to the default rate').choices(['on', 'off']))
    .addOption(clusterOption())
    .option('--rate <RATE>', 'read at most this much from each server, like 4MiB/s', parseRate)
    .option('--every <TIME>', 'from the start of one pass to that of the next, like 168h', parseSeconds)
    .option('--json', 'print one JSON value')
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
  const wanted = state === 'off' ? 0 : (rate ?? (state === 'on' ? settings.parse({}).scrubBytesPerSecond : undefined));
  const changes = {
    ...(wanted !== undefined && { scrubBytesPerSecond: wanted }),
    ...(every !== undefined && { scrubSeconds: every }),
  };
  const view = await withLink(clusterDirOf(flags), (link) => link.callDelegate('setSettings', changes));
  const { scrubBytesPerSecond: bytesPerSecond, scrubSeconds: everySeconds } = view.settings;
  if (json) printJson({ bytesPerSecond, everySeconds });
  else if (bytesPerSecond === 0) print('The scrub is off.');
  else
    print(
      `The scrub starts every ${Number((everySeconds / 3600).toPrecision(3))} h, and reads up to ${formatRate(bytesPerSecond)} from each server.`,
    );
}
