import type { Command } from 'commander';
import { canonicalPath } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';

export function register(program: Command): void {
  program
    .command('down')
    .description("Unmount the cluster's mounts on this machine, and stop its servers here. No data is deleted.")
    .argument('<DIR>', "the cluster's directory")
    .option('--force', 'unmount even if programs are using a mount; their pending writes are flushed first')
    .addHelpText('after', examples('motley down ./cluster'))
    .action(async (path: string, { force = false }: { force?: boolean }) => {
      const [{ down }, { requireCluster }] = await Promise.all([
        import('./down.js'),
        import('../../../wire/config.js'),
      ]);
      requireCluster(canonicalPath(path));
      await down(canonicalPath(path), { force });
    });
}
