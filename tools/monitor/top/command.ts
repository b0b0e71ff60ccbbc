import type { Command } from 'commander';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { integerIn, secondsIn } from '../../cli/units.js';

interface Flags extends ClusterFlag {
  interval: number;
  count?: number;
  json?: boolean;
}

export function register(program: Command): void {
  program
    .command('top')
    .description("Show each server's throughput, queue and latency, and each user's bandwidth, and keep updating them.")
    .addOption(clusterOption())
    .option('--interval <SECONDS>', 'wait this long between samples', secondsIn(0.1, 3600), 1)
    .option(
      '--count <N>',
      'exit after N samples (default: run until Ctrl-C, or take one sample with --json)',
      integerIn(1, 1e9),
    )
    .option('--json', 'print each sample as one JSON value on a line')
    .addHelpText('after', examples('motley top --cluster ./cluster', 'motley top --interval 5s --count 12 --json'))
    .action(async ({ interval, count, json = false, ...flags }: Flags) => {
      const { top } = await import('./top.js');
      await top(clusterDirOf(flags), { intervalSeconds: interval, count: count ?? (json ? 1 : Infinity), json });
    });
}
