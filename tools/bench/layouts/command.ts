import { Option, type Command } from 'commander';
import { withInterruptSignal } from '../../../daemons/process/signals.js';
import { examples } from '../../cli/help.js';
import { print, printJson } from '../../cli/output.js';
import { parseSeconds } from '../../cli/units.js';
import type { Experiment } from './layouts.js';

interface LayoutsFlags {
  only?: Experiment;
  seconds: number;
  json?: boolean;
  html?: string;
}

export function registerLayouts(bench: Command): void {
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
    .action(benchLayouts);
}

async function benchLayouts(dir: string, { only, seconds, json, html }: LayoutsFlags): Promise<void> {
  const { runLayouts } = await import('./layouts.js');
  const { formatLayouts, writeLayoutsReport } = await import('./report.js');
  const report = await withInterruptSignal((signal) => runLayouts(dir, only, seconds, signal));
  if (json) printJson(report);
  else print(formatLayouts(report));
  if (html) await writeLayoutsReport(html, report);
}
