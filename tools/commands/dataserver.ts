import type { Command } from 'commander';
import { examples } from '../cli/help.js';
import { parseDeviceSpec, parseEmulation } from '../cluster/hardware.js';
import { clusterDirOf } from '../cluster/location.js';
import type { DataFlags } from '../run/dataserver.js';
import { withServerFlags } from '../run/server-flags.js';

export function register(program: Command): void {
  withServerFlags(program.command('dataserver'))
    .description('Run one data server in the foreground, for systemd and other machines.')
    .option('--data <KIND:PATH>', 'its device: hdd:PATH or ssd:PATH', parseDeviceSpec)
    .option('--emulate <ALPHA,RATE>', 'slow it down to these costs, such as 5ms,20MB/s', parseEmulation)
    .addHelpText(
      'after',
      examples('motley dataserver --cluster /etc/motley --id node2-a --host 10.0.0.2 --data hdd:/mnt/disk1'),
    )
    .action(async (flags: DataFlags) => {
      const [{ startDataServer: startData }, { runService: serve }] = await Promise.all([
        import('../run/dataserver.js'),
        import('../run/serve.js'),
      ]);
      await serve(flags.id, flags.log, (log, end) => startData(clusterDirOf(flags), flags, log, end));
    });
}
