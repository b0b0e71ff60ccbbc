// `motley layout` shows and changes layouts. A layout says how a file's bytes are striped over the data servers, and
// how many copies each stripe has. A directory has a template, which is the layout that new files below it get.
// flags.ts turns the flags into stripes, apply.ts applies them, migrate.ts walks a tree, and show.ts prints a layout.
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
    .description('Show or change layouts, which say how files are striped over the data servers.')
    .addHelpText('after', examples('motley layout get mnt/results'));

  layout
    .command('get')
    .description("Show a file's layout and why it was chosen. For a directory, show the layout that new files get.")
    .argument('<PATH>', 'a file or directory on a motleyfs mount')
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('motley layout get mnt/results --json'))
    .action(async (path: string, { json }: { json?: boolean }) => {
      const info = await withPath(path, fetchLayoutInfo);
      if (json) printJson(info);
      else print(formatLayout(info));
    });

  addLayoutOptions(layout.command('set'))
    .description('Set the layout of an empty file, or the layout that new files below a directory get.')
    .argument('<PATH>', 'a file or directory on a motleyfs mount')
    .addHelpText(
      'after',
      examples(
        'motley layout set mnt/results --stripes hdd=8k,ssd=120k',
        'motley layout set mnt/results --for request=512k,procs=8,op=read,access=random',
      ),
    )
    .action(async (path: string, flags: LayoutFlags) => {
      if (hasNoLayoutFlags(flags))
        throw new UsageError('no layout is given; give --equal, --stripes, --for, --auto, --default or --copies');
      await withPath(path, (client, attr) => setLayout(client, path, attr, flags));
    });

  addLayoutOptions(layout.command('migrate'))
    .description(
      'Migrate a file, or every file below a directory, to another layout. The files can stay in use. ' +
        'If no layout is given, each file gets the layout of its directory.',
    )
    .argument('<PATH>', 'a file or directory on a motleyfs mount')
    .option('--rate <RATE>', 'limit the copying to this rate, such as 50MB/s', parseRate)
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('motley layout migrate mnt/results --equal 1m --rate 50MB/s'))
    .action(async (path: string, { rate, json, ...flags }: LayoutFlags & { rate?: number; json?: boolean }) => {
      const migrated = await withInterruptSignal((signal) =>
        withPath(path, (client, attr) => migratePath(client, attr, flags, { bytesPerSecond: rate, signal })),
      );
      if (json) printJson(migrated);
      else
        print(`Migrated ${migrated.files} file${migrated.files === 1 ? '' : 's'} with ${formatSize(migrated.bytes)}.`);
    });
}
