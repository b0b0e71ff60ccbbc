import type { Command } from 'commander';
import { UsageError } from '../../../base/usage-error.js';
import { withInterruptSignal } from '../../../daemons/process/signals.js';
import { examples } from '../../cli/help.js';
import { print, printJson } from '../../cli/output.js';
import { formatSize, parseRate } from '../../cli/units.js';
import { withPath } from '../with-path.js';
import { setLayout } from './apply.js';
import { addLayoutOptions, hasNoLayoutFlags, type LayoutFlags } from './flags.js';
import { migratePath } from './migrate.js';
import { fetchLayoutInfo, formatLayout } from './show.js';

export function register(program: Command): void {
  const layout = program
    .command('layout')
    .description('Say how files are striped over the data servers.')
    .addHelpText('after', examples('motley layout get mnt/results'));

  layout
    .command('get')
    .description("Show a file's layout and the reason for it, or what a directory gives new files.")
    .argument('<PATH>', 'on a mount')
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley layout get mnt/results --json'))
    .action(async (path: string, { json }: { json?: boolean }) => {
      const shown = await withPath(path, fetchLayoutInfo);
      if (json) printJson(shown);
      else print(formatLayout(shown));
    });

  addLayoutOptions(layout.command('set'))
    .description('Set the layout of the new files below a directory, or of an empty file.')
    .argument('<PATH>', 'on a mount')
    .addHelpText(
      'after',
      examples(
        'motley layout set mnt/results --stripes hdd=8k,ssd=120k',
        'motley layout set mnt/results --for request=512k,procs=8,op=read,access=random',
      ),
    )
    .action(async (path: string, choice: LayoutFlags) => {
      if (hasNoLayoutFlags(choice))
        throw new UsageError('no layout is given; give --equal, --stripes, --for, --auto, --default or --copies');
      await withPath(path, (client, attr) => setLayout(client, path, attr, choice));
    });

  addLayoutOptions(layout.command('migrate'))
    .description(
      "Move a file, or all below a directory, to another layout while in use. With no option, to their directory's.",
    )
    .argument('<PATH>', 'on a mount')
    .option('--rate <RATE>', 'copy at most this fast, like 50MB/s', parseRate)
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley layout migrate mnt/results --equal 1m --rate 50MB/s'))
    .action(async (path: string, { rate, json, ...choice }: LayoutFlags & { rate?: number; json?: boolean }) => {
      const moved = await withInterruptSignal((signal) =>
        withPath(path, (client, attr) => migratePath(client, attr, choice, { bytesPerSecond: rate, signal })),
      );
      if (json) printJson(moved);
      else print(`Moved ${moved.files} file${moved.files === 1 ? '' : 's'} with ${formatSize(moved.bytes)}.`);
    });
}
