import type { Command } from 'commander';
import { mountPointPath } from '../../../client-fuse/mounts.js';
import { examples } from '../../cli/help.js';

export function register(program: Command): void {
  program
    .command('umount')
    .description('Unmount, and wait until the last writes are with the servers.')
    .argument('<MNT>', 'the mount point')
    .option('--force', 'also if programs are using it; their writes are sent first')
    .addHelpText('after', examples('motley umount ./mnt'))
    .action(async (path: string, { force = false }: { force?: boolean }) => {
      await (await import('./mount-point.js')).unmount(mountPointPath(path), force);
    });
}
