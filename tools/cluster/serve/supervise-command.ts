import type { Command } from 'commander';
import { canonicalPath } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';

export function register(program: Command): void {
  program
    .command('supervise', { hidden: true })
    .description(
      'Restart the servers of the cluster in DIR when they die. "motley up --detach" runs this command for you.',
    )
    .argument('<DIR>', "the cluster's directory")
    .option('--log <FILE>', 'write the log to this file (default: standard error)')
    .addHelpText('after', examples('motley supervise ./cluster'))
    .action(async (dir: string, flags: { log?: string }) => {
      const [{ startSupervisor }, { runService }] = await Promise.all([
        import('../../../daemons/supervisor/supervisor.js'),
        import('../../../daemons/process/serve.js'),
      ]);
      await runService('supervisor', flags.log, (log) => startSupervisor(canonicalPath(dir), log));
    });
}
