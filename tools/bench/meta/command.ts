import type { Command } from 'commander';
import { withInterruptSignal } from '../../../daemons/process/signals.js';
import { examples } from '../../cli/help.js';
import { print, printJson } from '../../cli/output.js';
import { integerIn, parseSize } from '../../cli/units.js';
import { MAX_ITERATIONS, MAX_PROCESSES } from '../limits.js';
import type { MetaOptions } from './meta.js';
import { formatMetaReport } from './report.js';

type MetaFlags = MetaOptions & { json?: boolean };

export function registerMeta(bench: Command): void {
  bench
    .command('meta')
    .description("Measure operations on names, with mdtest's flags.")
    .requiredOption('-d, --directory <path>', 'where to work')
    .option('-N, --processes <count>', 'number of processes (default: 1)', integerIn(1, MAX_PROCESSES))
    .option('-n, --items <count>', 'directories, and files, of each process (default: 1000)', integerIn(1, 2 ** 31))
    .option('-u, --unique-directories', 'a working directory for each process')
    .option('-F, --files-only', 'files only')
    .option('-D, --directories-only', 'directories only')
    .option('-w, --write-bytes <size>', 'bytes to write to each file as it is created', parseSize)
    .option('-e, --read-bytes <size>', 'bytes to read from each file, past the page cache, and check', parseSize)
    .option('-i, --iterations <count>', 'number of repetitions (default: 1)', integerIn(1, MAX_ITERATIONS))
    .option('--json', 'print the report as JSON')
    .addHelpText('after', examples('motley bench meta -d mnt -N 4 -n 1000 -u -F -w 4k -e 4k'))
    .action(benchMeta);
}

async function benchMeta({ json, ...flags }: MetaFlags): Promise<void> {
  const { runMeta } = await import('./meta.js');
  const report = await withInterruptSignal((signal) => runMeta({ ...flags, signal, progress: true }));
  if (json) printJson(report);
  else print(formatMetaReport(report));
}
