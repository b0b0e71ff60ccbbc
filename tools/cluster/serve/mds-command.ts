import type { Command } from 'commander';
import type { MetadataFlags } from '../../../mds/main.js';
import { clusterDirOf, type ClusterFlag } from '../../cli/cluster-flag.js';
import { parseCallRates } from '../../cli/hardware.js';
import { examples } from '../../cli/help.js';
import { withServerFlags } from './flags.js';

export function register(program: Command): void {
  withServerFlags(program.command('mds'))
    .description(
      'Run one metadata server in the foreground. Use this under systemd, or on a machine that joins a cluster.',
    )
    .option('--emulate <CALLS>', 'limit the server to this many calls per second', parseCallRates)
    .addHelpText('after', examples('motley mds --cluster /etc/motley --id mds1 --host 10.0.0.2 --port 7400'))
    .action(async (flags: MetadataFlags & ClusterFlag) => {
      const [{ startMetadataServer }, { keeperFactory }, { runService }] = await Promise.all([
        import('../../../mds/main.js'),
        import('../../../daemons/keeper/factory.js'),
        import('../../../daemons/process/serve.js'),
      ]);
      await runService(flags.id, flags.log, (log, end) =>
        startMetadataServer(clusterDirOf(flags), flags, keeperFactory, log, end),
      );
    });
}
