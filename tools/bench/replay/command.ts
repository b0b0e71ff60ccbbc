import type { Command } from 'commander';
import { withInterruptSignal } from '../../../daemons/process/signals.js';
import { examples } from '../../cli/help.js';
import { escapeControls, formatTable, print, printJson } from '../../cli/output.js';
import { integerIn } from '../../cli/units.js';
import { describeTrace } from '../../formats/trace/totals.js';
import { MAX_PROCESSES } from '../limits.js';
import type { ReplayOptions, ReplayReport } from './replay.js';

const DEFAULT_MAX_PROCESSES = 32;

type Flags = Pick<ReplayOptions, 'directory' | 'fsync' | 'keep'> & { processes: number; json?: boolean };

function formatReport(report: ReplayReport): string {
  const { trace, processes, latencySeconds, kept } = report;
  const header = ['ranks', 'processes', 'bw(MiB/s)', 'IOPS', 'read latency(s)', 'write latency(s)', 'total(s)'];
  const rates = [report.bytesPerSecond / 2 ** 20, report.iops].map((rate) => rate.toFixed(2));
  const times = [latencySeconds.read, latencySeconds.write, report.seconds].map((time) => time?.toFixed(6) ?? '-');
  const remarks = ['Data verified.'];
  if (report.emulated) remarks.push('The devices are emulated.');
  if (kept) remarks.push(`The files are in ${escapeControls(kept)}.`);
  return [
    describeTrace(trace, report.files.length, trace.notes).map(escapeControls).join('\n'),
    formatTable(header, [[trace.ranks, processes, ...rates, ...times]]),
    remarks.join(' '),
  ].join('\n\n');
}

async function benchReplay(trace: string, { processes: maxProcesses, json, ...flags }: Flags): Promise<void> {
  const { runReplay } = await import('./replay.js');
  const report = await withInterruptSignal((signal) =>
    runReplay({ ...flags, trace, maxProcesses, signal, progress: true }),
  );
  if (json) printJson(report);
  else print(formatReport(report));
}

export function registerReplay(bench: Command): void {
  bench
    .command('replay')
    .description('Make the reads and writes of a trace as fast as they go, and verify the data.')
    .argument('<trace>', 'Darshan DXT text, a fio iolog or CSV, gzipped or not')
    .requiredOption('-d, --directory <path>', "where to make a new directory for the trace's files")
    .option(
      '-N, --processes <count>',
      'at most this many processes; further ranks share them',
      integerIn(1, MAX_PROCESSES),
      DEFAULT_MAX_PROCESSES,
    )
    .option('-e, --fsync', 'fsync each file before closing it, within the time')
    .option('-k, --keep', 'keep the files')
    .option('--json', 'print the report as JSON')
    .addHelpText('after', examples('motley bench replay job.dxt.txt.gz -d mnt/results'))
    .action(benchReplay);
}
