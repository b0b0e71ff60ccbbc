// `motley probe` measures the cost of a request on each device and on the network, as a start-up time (alpha) plus the
// request's size over a bandwidth. The layout planner works from these costs. probe.ts measures, and report.ts prints.
import type { Command } from 'commander';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { print, printJson, printNotice } from '../../cli/output.js';
import { startProgress } from '../../cli/progress.js';
import { secondsIn } from '../../cli/units.js';

const PROGRESS_INTERVAL_MS = 200;

interface Flags extends ClusterFlag {
  seconds: number;
  json?: boolean;
  html?: string;
}

export function register(program: Command): void {
  program
    .command('probe')
    .description(
      'Measure the start-up time of a request and the bandwidth, for every device and for the network. ' +
        'The cluster stores the results, and plans layouts from them.',
    )
    .addOption(clusterOption())
    .option('--seconds <S>', 'measure a slow device for about this many seconds', secondsIn(0.001, 3600), 4)
    .option('--json', 'print the result as JSON')
    .option('--html <FILE>', 'also write an HTML report with charts of the measurements')
    .addHelpText('after', examples('motley probe --cluster ./cluster --seconds 10 --html probe.html'))
    .action(run);
}

async function run({ seconds, json, html, ...flags }: Flags): Promise<void> {
  const dir = clusterDirOf(flags);
  const [{ withLink }, { probe }, report] = await Promise.all([
    import('../../../wire/open-link.js'),
    import('./probe.js'),
    import('./report.js'),
  ]);
  const progress = startProgress('probing', seconds, (amount) => `${amount.toFixed(0)} s`);
  const startMs = performance.now();
  // The duration is only an estimate, so the bar stops short of its end until the probe has finished.
  const timer = setInterval(
    () => progress.update(Math.min(0.99 * seconds, (performance.now() - startMs) / 1000)),
    PROGRESS_INTERVAL_MS,
  );
  const result = await withLink(dir, (link) => probe(link, seconds)).finally(() => {
    clearInterval(timer);
    progress.stop();
  });
  if (result.skipped.length > 0) printNotice(`Not probed, because they are down: ${result.skipped.join(', ')}.`);
  if (json) printJson(report.withSampleCounts(result));
  else print(report.formatProbe(result));
  if (html) await report.writeProbeReport(html, result);
}
