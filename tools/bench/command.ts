// `motley bench` has four benchmarks, each in a folder with its flags: io/ follows IOR, meta/ follows mdtest, replay/
// replays a trace, and layouts/ runs experiments of the PADP paper by means of io/.
//
// The load comes from child processes, which are called ranks, as in MPI. rank-group.ts starts them and sends them
// jobs, and rank.ts is the other end. Data follows a pattern (pattern.ts), so that any process can verify any byte.
//
// suites/ is not part of the command. It holds the programs of `npm run bench`.
import type { Command } from 'commander';
import { examples } from '../cli/help.js';
import { registerIo } from './io/command.js';
import { registerLayouts } from './layouts/command.js';
import { registerMeta } from './meta/command.js';
import { registerReplay } from './replay/command.js';

export function register(program: Command): void {
  const bench = program
    .command('bench')
    .description('Measure a file system: a motleyfs mount, or any other directory.')
    .addHelpText('after', examples('motley bench io -o mnt/test -N 8 -b 64m -t 512k', 'motley bench meta -d mnt -N 4'));
  registerIo(bench);
  registerMeta(bench);
  registerLayouts(bench);
  registerReplay(bench);
}
