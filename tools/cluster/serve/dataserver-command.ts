import type { Command } from 'commander';
import type { DataFlags } from '../../../dataserver/main.js';
import { clusterDirOf, type ClusterFlag } from '../../cli/cluster-flag.js';
import { parseDeviceSpec, parseEmulation } from '../../cli/hardware.js';
import { examples } from '../../cli/help.js';
import { withServerFlags } from './flags.js';

export function register(program: Command): void {
  withServerFlags(program.command('dataserver'))
    .description('Run one data server in the foreground, for systemd and other machines.')
    .option('--data <KIND:PATH>', 'its device: hdd:PATH or ssd:PATH', parseDeviceSpec)
    .option('--emulate <ALPHA,RATE>', 'slow it down to these costs, such as 5ms,20MB/s', parseEmulation)
    .addHelpText(
      'after',
      examples('motley dataserver --cluster /etc/motley --id node2-a --host 10.0.0.2 --data hdd:/mnt/disk1'),
    )
    .action(async (flags: DataFlags & ClusterFlag) => {
      const [{ startDataServer: startData }, { runService }] = await Promise.all([
        import('../../../dataserver/main.js'),
        import('../../../daemons/process/serve.js'),
      ]);
      await runService(flags.id, flags.log, (log, end) => startData(clusterDirOf(flags), flags, log, end));
    });
}
