import type { Command } from 'commander';
import { canonicalPath } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';

export function register(program: Command): void {
  program
    .command('supervise', { hidden: true })
    .description('Restart the servers of DIR that die. "up --detach" starts this.')
    .argument('<DIR>', "the cluster's directory")
    .option('--log <FILE>', 'log to this file (default: standard error)')
    .addHelpText('after', examples('motley supervise ./cluster'))
    .action(async (dir: string, { log }: { log?: string }) => {
      const [{ startSupervisor }, { runService: serve }] = await Promise.all([
        import('../../../daemons/supervisor/supervisor.js'),
        import('../../../daemons/process/serve.js'),
      ]);
      await serve('supervisor', log, (opened) => startSupervisor(canonicalPath(dir), opened));
    });
}
