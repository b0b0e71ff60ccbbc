import type { Command } from 'commander';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { print, printJson } from '../../cli/output.js';
import { formatStatus } from './format.js';

export function register(program: Command): void {
  program
    .command('status')
    .description(
      'Show the state of the servers and the mounts. A server that does not answer within a second is shown as down.',
    )
    .addOption(clusterOption())
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley status --cluster ./cluster'))
    .action(async (flags: ClusterFlag & { json?: boolean }) => {
      const dir = clusterDirOf(flags);
      const { statusOf } = await import('./status.js');
      const status = await statusOf(dir);
      if (flags.json) printJson(status);
      else print(formatStatus(dir, status));
    });
}
