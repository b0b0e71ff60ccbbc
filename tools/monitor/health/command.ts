import type { Command } from 'commander';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { escapeControls, print, printJson } from '../../cli/output.js';
import { formatHealth, RISK_WORDS } from './format.js';

export function register(program: Command): void {
  program
    .command('health')
    .description(
      'Report whether every file is safe, and what to do if not. The exit status is 0 only if there is no error or warning.',
    )
    .addOption(clusterOption())
    .option(
      '--files',
      'also list the files that are unreadable, have too few copies, or have two copies on one machine',
    )
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley health --cluster ./cluster', 'motley health --files'))
    .action(async (flags: ClusterFlag & { files?: boolean; json?: boolean }) => {
      const { healthOf, pathsAtRisk, RISKS } = await import('./health.js');
      const dir = clusterDirOf(flags);
      const health = await healthOf(dir);
      if (health.state !== 'ok') process.exitCode = 1;
      if (!flags.json) print(formatHealth(health));
      const paths = flags.files && health.files.total !== null ? await pathsAtRisk(dir) : undefined;
      if (flags.json) return printJson({ ...health, paths });
      if (!paths) return;
      for (const risk of RISKS) for (const path of paths[risk]) print(escapeControls(`${RISK_WORDS[risk]}: ${path}`));
    });
}
