import type { Command } from 'commander';
import { mountPointPath } from '../../../client-fuse/mounts.js';
import { examples } from '../../cli/help.js';

export function register(program: Command): void {
  program
    .command('umount')
    .description('Unmount a motleyfs mount, and wait until its pending writes have reached the servers.')
    .argument('<MNT>', 'the mount point')
    .option('--force', 'unmount even if programs are using the mount; their pending writes are flushed first')
    .addHelpText('after', examples('motley umount ./mnt'))
    .action(async (path: string, { force = false }: { force?: boolean }) => {
      const { unmount } = await import('./mount-point.js');
      await unmount(mountPointPath(path), { force });
    });
}
