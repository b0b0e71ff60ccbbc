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
    .description(
      "Mount a cluster's file system on MNT. If a mount whose process has died is still there, it is removed first.",
    )
    .argument('<MNT>', 'the mount point, which must be an empty directory')
    .addOption(clusterOption())
    .option('--detach', 'run in the background, and return once the mount is usable')
    .addOption(
      new Option('--driver <NAME>', 'use this FUSE driver (default: kernel)').choices(['kernel', 'fuse-native']),
    )
    .option(
      '--timeout <SECONDS>',
      'let a system call wait this long for an unreachable server before it fails with EIO (default: 60)',
      secondsIn(0.1, 43_200),
    )
    .option(
      '--cache <SECONDS>',
      'with 0, cache no names, attributes or small files; any other value caches them until they change (default: 1)',
      secondsIn(0, 3600),
    )
    .option(
      '--deferred',
      'for scratch work: answer closes and changes of names at once, and commit them within 100 ms, so that a crash can lose them',
    )
    .option('--read-only', 'mount the file system read-only')
    .option('--allow-other', 'let other users access the mount (default: on if root mounts it)')
    .option(
      '--trace <FILE>',
      'record every read and write in this CSV file, for "motley plan" and "motley bench replay"',
      (path) => resolve(path),
    )
    .option(
      '--metrics-port <PORT>',
      'serve Prometheus metrics on this port of 127.0.0.1 (default: any free port)',
      parsePort,
    )
    .addOption(new Option('--log <FILE>', 'write the log to this file (default: standard error)').conflicts('detach'))
    .addHelpText('after', examples('motley mount ./mnt --cluster ./cluster --detach'))
    .action(run);
}

async function run(path: string, flags: ClusterFlag & MountFlags & { detach?: boolean }): Promise<void> {
  const dir = clusterDirOf(flags);
  const point = mountPointPath(path);
  if (flags.trace?.startsWith(`${point}/`))
    throw new UsageError('the trace cannot be on the mount that it records; name another file');
  if (flags.driver === 'fuse-native' && (flags.trace !== undefined || flags.allowOther || flags.deferred)) {
    const other = flags.deferred ? '--deferred' : '--trace';
    throw new UsageError(`${flags.allowOther ? '--allow-other' : other} needs the kernel driver; leave out --driver`);
  }
  if (flags.deferred && flags.cache === 0) throw new UsageError('--deferred needs the cache; leave out --cache 0');
  const [{ startMount }, { spawnMount }, { prepareMountPoint }, { runService }, { readConfig }] = await Promise.all([
    import('../../../client-fuse/main.js'),
    import('./spawn.js'),
    import('./mount-point.js'),
    import('../../../daemons/process/serve.js'),
    import('../../../wire/config.js'),
  ]);
  const prepare = async (): Promise<void> => {
    // Check the configuration before the mount point is touched. This throws if it is missing or invalid.
    readConfig(dir);
    if (!(await prepareMountPoint(point, dir)))
      throw new Error(`${point} is busy: this cluster is mounted there already; use it, or unmount it first`);
  };
  if (flags.detach) {
    await prepare();
    await spawnMount(dir, point, flags);
    return;
  }
  await runService('mount', flags.log, async (log, end) => {
    await prepare();
    return startMount(dir, point, flags, log, end);
  });
}
