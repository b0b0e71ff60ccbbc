import type { Command } from 'commander';
import { canonicalPath } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';

export function register(program: Command): void {
  program
    .command('down')
    .description('Unmount what was mounted from DIR, and stop its servers. The data stays.')
    .argument('<DIR>', "the cluster's directory")
    .option('--force', 'also if programs are using a mount; their writes are sent first')
    .addHelpText('after', examples('motley down ./cluster'))
    .action(async (path: string, { force = false }: { force?: boolean }) => {
      const [{ down }, { requireCluster }] = await Promise.all([
        import('./down.js'),
        import('../../../wire/config.js'),
      ]);
      requireCluster(canonicalPath(path));
      await down(canonicalPath(path), force);
    });
}
