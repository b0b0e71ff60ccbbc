import type { Command } from 'commander';
import { withInterruptSignal } from '../../../daemons/process/signals.js';
import { examples } from '../../cli/help.js';
import { print, printJson } from '../../cli/output.js';
import { integerIn, parseSeconds, parseSize } from '../../cli/units.js';
import { MAX_ITERATIONS, MAX_PROCESSES } from '../limits.js';
import type { IoOptions } from './options.js';
import { formatIoReport } from './report.js';

type IoFlags = Omit<IoOptions, 'direct'> & {
  block?: number;
  transfer?: number;
  deadline?: number;
  'posix.odirect'?: boolean;
  json?: boolean;
};

export function registerIo(bench: Command): void {
  bench
    .command('io')
    .description("Measure reads and writes, with IOR's flags. Reads never come from the page cache.")
    .requiredOption('-o, --file <path>', 'the test file')
    .option('-N, --processes <count>', 'number of processes (default: 1)', integerIn(1, MAX_PROCESSES))
    .option('-b, --block <size>', 'contiguous bytes of each process in a segment (default: 1m)', parseSize)
    .option('-t, --transfer <size>', 'bytes of each read or write (default: 256k)', parseSize)
    .option('-s, --segments <count>', 'number of segments (default: 1)', integerIn(1, 2 ** 40))
    .option('-F, --file-per-process', 'a file for each process, named FILE.00000000 and so on')
    .option('-z, --random', 'each process does its transfers in a random order')
    .option('-w, --write', 'write; with none of -w, -r, -W and -R, write and read')
    .option('-r, --read', 'read')
    .option('-W, --check-write', 'check the data in a phase that is not timed')
    .option('-R, --check-read', 'read, and check the data while reading')
    .option('-e, --fsync', 'fsync at the end of the write, within its time')
    .option('-C, --reorder', 'each process reads what another wrote')
    .option('-i, --iterations <count>', 'number of repetitions (default: 1)', integerIn(1, MAX_ITERATIONS))
    .option('-k, --keep', 'keep the test file')
    .option('-E, --use-existing', 'write into the file that is there, and leave it in place')
    .option('-D, --deadline <seconds>', 'end each timed phase after this long', parseSeconds)
    .option('-G, --signature <number>', 'the seed of the data (default: 0)', integerIn(0, 2 ** 31 - 1))
    .option('--posix.odirect', 'open with O_DIRECT')
    .option('--json', 'print the report as JSON')
    .addHelpText(
      'after',
      examples(
        'motley bench io -o mnt/test -N 8 -b 64m -t 512k -w -r -R -e',
        'motley bench io -o mnt/test -N 4 -b 16m -t 4k -F -z -D 10 --posix.odirect',
      ),
    )
    .action(benchIo);
}

async function benchIo({ block, transfer, deadline, json, ...flags }: IoFlags): Promise<void> {
  const { runIo } = await import('./io.js');
  const renamedFlags = {
    blockBytes: block,
    transferBytes: transfer,
    deadlineSeconds: deadline,
    direct: flags['posix.odirect'],
  };
  const report = await withInterruptSignal((signal) => runIo({ ...flags, ...renamedFlags, signal, progress: true }));
  if (json) printJson(report);
  else print(formatIoReport(report));
}
