import type { Command } from 'commander';
import { keepAliveUntil, waitForTermination } from '../../../daemons/process/signals.js';
import { DEFAULT_EMULATION, parseCallRates, parseDeviceSpec, parseEmulation, repeatable } from '../../cli/hardware.js';
import { examples } from '../../cli/help.js';
import { escapeControls, print, printNotice } from '../../cli/output.js';
import { integerIn, secondsIn } from '../../cli/units.js';
import type { NewClusterFlags } from './new-config.js';
import type { UpResult } from './up.js';

const MAX_LOCAL_SERVERS = 64;

export function register(program: Command): void {
  program
    .command('up')
    .description(
      'Create a cluster in DIR and start it. If DIR already has a cluster, start the servers that are not running.',
    )
    .argument('<DIR>', "the directory for the cluster's configuration, secret, store and logs")
    .option('--mount <MNT>', 'also mount the file system on this directory')
    .option('--detach', 'return once the cluster is usable, and leave a supervisor running that restarts dead servers')
    .optionsGroup('Options for a new cluster:')
    .option('--mds <N>', 'create N metadata servers (default: 1)', integerIn(1, MAX_LOCAL_SERVERS))
    .option(
      '--hdd <N>',
      'create N HDD data servers that keep their data under DIR (default: 3, if no other flag names a data server)',
      integerIn(0, MAX_LOCAL_SERVERS),
    )
    .option(
      '--ssd <N>',
      'create N SSD data servers that keep their data under DIR (default: 1, if no other flag names a data server)',
      integerIn(0, MAX_LOCAL_SERVERS),
    )
    .option(
      '--data <KIND:PATH>',
      'create a data server on an empty directory, given as hdd:PATH or ssd:PATH; give this flag once for each device',
      repeatable(parseDeviceSpec),
    )
    .option('--copies <N>', "keep N copies of each file's data, from 1 to 3 (default: 1)", integerIn(1, 3))
    .option(
      '--store <URL>',
      'keep the metadata in this database: sqlite:PATH, etcd://HOST:PORT,... or postgres://... (default: SQLite in DIR)',
    )
    .option('--host <ADDRESS>', 'listen on this address, so that other machines can connect (default: 127.0.0.1)')
    .option(
      '--lease <SECONDS>',
      'let an unresponsive client keep its file locks for this long (default: 20)',
      secondsIn(1, 3600),
    )
    .option(
      '--emulate',
      `slow the data servers down to emulate real devices: ${DEFAULT_EMULATION.hdd} for HDDs and ${DEFAULT_EMULATION.ssd} for SSDs`,
    )
    .option(
      '--emulate-hdd <ALPHA,RATE>',
      'emulate HDDs with this start-up time per request and this bandwidth, like 5ms,20MB/s; give it several times for unequal devices',
      repeatable(parseEmulation),
    )
    .option('--emulate-ssd <ALPHA,RATE>', 'emulate SSDs in the same way', repeatable(parseEmulation))
    .option(
      '--emulate-mds <CALLS,...>',
      'limit the metadata servers to these numbers of calls per second, one number for each server',
      parseCallRates,
    )
    .addHelpText(
      'after',
      examples(
        'motley up ./cluster --mount ./mnt --detach --hdd 3 --ssd 1 --emulate',
        'motley up /srv/motley --mount /mnt/motley --detach --data hdd:/mnt/disk1 --data ssd:/mnt/nvme',
      ),
    )
    .action(run);
}

function describeOutcome({ dir, created, servers, failed }: UpResult): string {
  if (created) return `Made and started the cluster in ${dir}.`;
  if (servers.length > 0) return `Started ${servers.join(', ')} of the cluster in ${dir}.`;
  return `All ${failed.length > 0 ? 'other ' : ''}servers are running in the cluster in ${dir}.`;
}

async function run(
  path: string,
  { mount, detach = false, ...flags }: NewClusterFlags & { mount?: string; detach?: boolean },
): Promise<void> {
  const [{ up }, { down }] = await Promise.all([import('./up.js'), import('../down/down.js')]);
  // Listen for Ctrl-C before starting anything, so that an early one still leads to a clean stop.
  const terminated = detach ? undefined : waitForTermination();
  const result = await up(path, flags, { mount, supervise: detach });
  const { dir, failed, point } = result;
  print(escapeControls(`${describeOutcome(result)}${point ? ` It is mounted at ${point}.` : ''}`));
  for (const { id, reason } of failed) printNotice(escapeControls(`${id} is not running: ${reason}.`));
  if (!terminated) return;

  // In the foreground, this process is the supervisor.
  const [{ startSupervisor }, { openLog }, { AlreadyRunningError }] = await Promise.all([
    import('../../../daemons/supervisor/supervisor.js'),
    import('../../../daemons/process/log.js'),
    import('../../../daemons/process/processes.js'),
  ]);
  const stop = await startSupervisor(dir, openLog('supervisor', undefined)).catch((error: unknown) => {
    // If the cluster already has a supervisor, there is nothing left for this command to do.
    if (!(error instanceof AlreadyRunningError)) throw error;
  });
  if (!stop) return;
  print('Press Ctrl-C to unmount and stop it.');
  await keepAliveUntil(terminated);
  await stop();
  await down(dir, { force: true });
}
