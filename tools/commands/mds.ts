import type { Command } from 'commander';
import { examples } from '../cli/help.js';
import { parseCallRates } from '../cluster/hardware.js';
import { clusterDirOf } from '../cluster/location.js';
import type { MetadataFlags } from '../run/mds.js';
import { withServerFlags } from '../run/server-flags.js';

export function register(program: Command): void {
  withServerFlags(program.command('mds'))
    .description('Run one metadata server in the foreground, for systemd and other machines.')
    .option('--emulate <CALLS>', 'slow it down to so many calls per second', parseCallRates)
    .addHelpText('after', examples('motley mds --cluster /etc/motley --id mds1 --host 10.0.0.2 --port 7400'))
    .action(async (flags: MetadataFlags) => {
      const [{ startMetadataServer }, { runService: serve }] = await Promise.all([
        import('../run/mds.js'),
        import('../run/serve.js'),
      ]);
      await serve(flags.id, flags.log, (log, end) => startMetadataServer(clusterDirOf(flags), flags, log, end));
    });
}
