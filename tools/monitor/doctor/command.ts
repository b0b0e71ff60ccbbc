import type { Command } from 'commander';
import { UsageError } from '../../../base/usage-error.js';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { print, printJson } from '../../cli/output.js';

export function register(program: Command): void {
  program
    .command('doctor')
    .description(
      'Check this machine and the cluster, and say how to fix what is wrong. The exit status is 1 if it finds a problem.',
    )
    .addOption(clusterOption())
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley doctor --cluster ./cluster'))
    .action(async (flags: ClusterFlag & { json?: boolean }) => {
      const { diagnose, formatDiagnosis } = await import('./doctor.js');
      const diagnosis = await diagnose(namedCluster(flags));
      if (flags.json) printJson(diagnosis);
      else print(formatDiagnosis(diagnosis));
      if (!diagnosis.healthy) process.exitCode = 1;
    });
}

function namedCluster(flags: ClusterFlag): string | undefined {
  try {
    return clusterDirOf(flags);
  } catch (error) {
    // No cluster is named, so only the machine is checked.
    if (error instanceof UsageError) return undefined;
    throw error;
  }
}
