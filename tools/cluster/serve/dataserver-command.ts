import type { Command } from 'commander';
import type { DataFlags } from '../../../dataserver/main.js';
import { clusterDirOf, type ClusterFlag } from '../../cli/cluster-flag.js';
import { parseDeviceSpec, parseEmulation } from '../../cli/hardware.js';
import { examples } from '../../cli/help.js';
import { withServerFlags } from './flags.js';

export function register(program: Command): void {
  withServerFlags(program.command('dataserver'))
    .description('Run one data server in the foreground. Use this under systemd, or on a machine that joins a cluster.')
    .option('--data <KIND:PATH>', 'keep the data in this directory, given as hdd:PATH or ssd:PATH', parseDeviceSpec)
    .option(
      '--emulate <ALPHA,RATE>',
      'emulate a device with this start-up time per request and this bandwidth, like 5ms,20MB/s',
      parseEmulation,
    )
    .addHelpText(
      'after',
      examples('motley dataserver --cluster /etc/motley --id node2-a --host 10.0.0.2 --data hdd:/mnt/disk1'),
    )
    .action(async (flags: DataFlags & ClusterFlag) => {
      const [{ startDataServer }, { runService }] = await Promise.all([
        import('../../../dataserver/main.js'),
        import('../../../daemons/process/serve.js'),
      ]);
      await runService(flags.id, flags.log, (log, end) => startDataServer(clusterDirOf(flags), flags, log, end));
    });
}
