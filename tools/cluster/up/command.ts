import type { Command } from 'commander';
import { keepAliveUntil, waitForTermination } from '../../../daemons/process/signals.js';
import { DEFAULT_EMULATION, parseCallRates, parseDeviceSpec, parseEmulation, repeatable } from '../../cli/hardware.js';
import { examples } from '../../cli/help.js';
import { escapeControls, print, printNotice } from '../../cli/output.js';
import { integerIn, secondsIn } from '../../cli/units.js';
import type { NewClusterFlags } from './new-config.js';

const MAX_LOCAL_SERVERS = 64;

export function register(program: Command): void {
  program
    .command('up')
    .description('Make a cluster in DIR, or start whatever is not running of the one that is there.')
    .argument('<DIR>', 'for its configuration, secret, store and logs')
    .option('--mount <MNT>', 'also mount it here')
    .option('--detach', 'return once it is usable, and leave a supervisor that restarts servers')
    .optionsGroup('For a new cluster:')
    .option('--mds <N>', 'metadata servers (default: 1)', integerIn(1, MAX_LOCAL_SERVERS))
    .option(
      '--hdd <N>',
      'HDD data servers under DIR (default: 3, if no data server is given)',
      integerIn(0, MAX_LOCAL_SERVERS),
    )
    .option(
      '--ssd <N>',
      'SSD data servers under DIR (default: 1, if no data server is given)',
      integerIn(0, MAX_LOCAL_SERVERS),
    )
    .option(
      '--data <KIND:PATH>',
      'a data server on an empty directory, hdd:PATH or ssd:PATH; repeatable',
      repeatable(parseDeviceSpec),
    )
    .option('--copies <N>', 'copies of each stripe, 1 to 3 (default: 1)', integerIn(1, 3))
    .option('--store <URL>', 'sqlite:PATH, etcd://HOST:PORT,... or postgres://... (default: SQLite in DIR)')
    .option('--host <ADDRESS>', 'listen on this address of the machine, for other machines (default: 127.0.0.1)')
    .option('--lease <SECONDS>', 'how long a silent client keeps its locks (default: 20)', secondsIn(1, 3600))
    .option(
      '--emulate',
      `slow the data servers down: HDDs to ${DEFAULT_EMULATION.hdd}, SSDs to ${DEFAULT_EMULATION.ssd}`,
    )
    .option(
      '--emulate-hdd <ALPHA,RATE>',
      'emulate with these costs; repeat it for unequal devices',
      repeatable(parseEmulation),
    )
    .option('--emulate-ssd <ALPHA,RATE>', 'the same for SSDs', repeatable(parseEmulation))
    .option('--emulate-mds <CALLS,...>', 'slow the metadata servers down to so many calls per second', parseCallRates)
    .addHelpText(
      'after',
      examples(
        'motley up ./cluster --mount ./mnt --detach --hdd 3 --ssd 1 --emulate',
        'motley up /srv/motley --mount /mnt/motley --detach --data hdd:/mnt/disk1 --data ssd:/mnt/nvme',
      ),
    )
    .action(run);
}

async function run(
  path: string,
  { mount, detach, ...shape }: NewClusterFlags & { mount?: string; detach?: boolean },
): Promise<void> {
  const [{ up }, { down }] = await Promise.all([import('./up.js'), import('../down/down.js')]);
  const ending = detach ? undefined : waitForTermination();
  const { dir, created, servers, leftOut, point } = await up(path, shape, mount, !!detach);
  const outcome = created
    ? 'Made and started'
    : servers.length > 0
      ? `Started ${servers.join(', ')} of`
      : `All ${leftOut.length > 0 ? 'other ' : ''}servers are running in`;
  print(escapeControls(`${outcome} the cluster in ${dir}.${point ? ` It is mounted at ${point}.` : ''}`));
  for (const { id, reason } of leftOut) printNotice(escapeControls(`${id} is not running: ${reason}.`));
  if (!ending) return;

  const [{ startSupervisor }, { openLog }, { AlreadyRunningError: AlreadyRunningError }] = await Promise.all([
    import('../../../daemons/supervisor/supervisor.js'),
    import('../../../daemons/process/log.js'),
    import('../../../daemons/process/processes.js'),
  ]);
  const stop = await startSupervisor(dir, openLog('supervisor', undefined)).catch((error: unknown) => {
    if (!(error instanceof AlreadyRunningError)) throw error;
  });
  if (!stop) return;
  print('Press Ctrl-C to unmount and stop it.');
  await keepAliveUntil(ending);
  await stop();
  await down(dir, true);
}
