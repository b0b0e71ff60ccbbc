import { resolve } from 'node:path';
import { Option, type Command } from 'commander';
import { UsageError } from '../../../base/usage-error.js';
import type { MountFlags } from '../../../client-fuse/main.js';
import { mountPointPath } from '../../../client-fuse/mounts.js';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { parsePort, secondsIn } from '../../cli/units.js';

export function register(program: Command): void {
  program
    .command('mount')
    .description('Mount a cluster. A dead mount at MNT is cleared first.')
    .argument('<MNT>', 'an empty directory')
    .addOption(clusterOption())
    .option('--detach', 'return once the mount is usable')
    .addOption(new Option('--driver <NAME>', 'the FUSE driver (default: kernel)').choices(['kernel', 'fuse-native']))
    .option(
      '--timeout <SECONDS>',
      'how long a call waits for an absent server before EIO (default: 60)',
      secondsIn(0.1, 43_200),
    )
    .option('--cache <SECONDS>', 'how long names and attributes are cached (default: 1)', secondsIn(0, 3600))
    .option('--read-only', 'refuse every change')
    .option('--allow-other', 'admit other users (default: if root mounts)')
    .option('--trace <FILE>', 'record every read and write as CSV, for plan and bench replay', (path) => resolve(path))
    .option(
      '--metrics-port <PORT>',
      'serve Prometheus metrics on this port of loopback (default: any free one)',
      parsePort,
    )
    .addOption(new Option('--log <FILE>', 'log to this file (default: standard error)').conflicts('detach'))
    .addHelpText('after', examples('motley mount ./mnt --cluster ./cluster --detach'))
    .action(run);
}

async function run(path: string, flags: ClusterFlag & MountFlags & { detach?: boolean }): Promise<void> {
  const [dir, point] = [clusterDirOf(flags), mountPointPath(path)];
  if (flags.trace?.startsWith(`${point}/`))
    throw new UsageError('the trace cannot be on the mount that it records; name another file');
  if (flags.driver === 'fuse-native' && (flags.trace !== undefined || flags.allowOther)) {
    throw new UsageError(
      `${flags.allowOther ? '--allow-other' : '--trace'} needs the kernel driver; leave out --driver`,
    );
  }
  const [{ startMount }, { spawnMount }, { prepareMountPoint }, { runService: serve }, { readConfig }] =
    await Promise.all([
      import('../../../client-fuse/main.js'),
      import('./spawn.js'),
      import('./mount-point.js'),
      import('../../../daemons/process/serve.js'),
      import('../../../wire/config.js'),
    ]);
  const prepare = async (): Promise<void> => {
    readConfig(dir);
    if (!(await prepareMountPoint(point, dir)))
      throw new Error(`${point} is busy: this cluster is mounted there already; use it, or unmount it first`);
  };
  if (flags.detach) await prepare().then(() => spawnMount(dir, point, flags));
  else await serve('mount', flags.log, (log, end) => prepare().then(() => startMount(dir, point, flags, log, end)));
}
