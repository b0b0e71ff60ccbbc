import { Option, type Command } from 'commander';
import { withInterruptSignal } from '../../daemons/process/signals.js';
import { examples } from '../cli/help.js';
import { print, printJson } from '../cli/output.js';
import { integerIn, parseSeconds, parseSize } from '../cli/units.js';
import type { IoOptions } from './io/options.js';
import type { Experiment } from './layouts/layouts.js';
import type { MetaOptions } from './meta/meta.js';
import { registerReplay } from './replay/replay.js';
import { formatIoReport, formatMetaReport } from './tables.js';
import { MAX_PROCESSES } from './team.js';

type IoFlags = Omit<IoOptions, 'direct'> & {
  block?: number;
  transfer?: number;
  deadline?: number;
  'posix.odirect'?: boolean;
  json?: boolean;
};
type MetaFlags = MetaOptions & { json?: boolean };

const MAX_ITERATIONS = 10_000;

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

function registerLayouts(bench: Command): void {
  bench
    .command('layouts')
    .description(
      "The PADP paper's experiments: equal against planned stripes, measured beside predicted, with verified data.",
    )
    .argument('<DIR>', 'a directory on a motleyfs mount')
    .addOption(
      new Option('--only <EXPERIMENT>', 'one of them; "base" is 8 processes and 512 KiB alone').choices([
        'base',
        'size',
        'procs',
        'mix',
      ]),
    )
    .option('--seconds <S>', 'for each write and each read', parseSeconds, 1)
    .option('--json', 'print the report as JSON')
    .option('--html <FILE>', 'also write a report with charts')
    .addHelpText('after', examples('motley bench layouts mnt --only size --html layouts.html'))
    .action(async (dir: string, flags: { only?: Experiment; seconds: number; json?: boolean; html?: string }) => {
      const [{ runLayouts }, report] = await Promise.all([
        import('./layouts/layouts.js'),
        import('./layouts/report.js'),
      ]);
      const result = await withInterruptSignal((signal) => runLayouts(dir, flags.only, flags.seconds, signal));
      if (flags.json) printJson(result);
      else print(report.formatLayouts(result));
      if (flags.html) await report.writeLayoutsReport(flags.html, result);
    });
}

function registerIo(bench: Command): void {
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
    .option('-W, --check-write', 'check the data in a pass that is not timed')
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
  const { runIo } = await import('./io/io.js');
  const named = {
    blockBytes: block,
    transferBytes: transfer,
    deadlineSeconds: deadline,
    direct: flags['posix.odirect'],
  };
  const report = await withInterruptSignal((signal) => runIo({ ...flags, ...named, signal, progress: true }));
  if (json) printJson(report);
  else print(formatIoReport(report));
}

function registerMeta(bench: Command): void {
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
  const { runMeta } = await import('./meta/meta.js');
  const report = await withInterruptSignal((signal) => runMeta({ ...flags, signal, progress: true }));
  if (json) printJson(report);
  else print(formatMetaReport(report));
}
