import type { Command } from 'commander';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { print, printJson, printNotice } from '../../cli/output.js';
import { startProgress } from '../../cli/progress.js';
import { secondsIn } from '../../cli/units.js';

interface Flags extends ClusterFlag {
  seconds: number;
  json?: boolean;
  html?: string;
}

export function register(program: Command): void {
  program
    .command('probe')
    .description(
      'Measure the start-up time and bandwidth of every device and of the network, and store them in the cluster.',
    )
    .addOption(clusterOption())
    .option('--seconds <S>', 'about how long a slow device is measured for', secondsIn(0.001, 3600), 4)
    .option('--json', 'print one JSON value')
    .option('--html <FILE>', 'also write a report with the fitted lines')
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
  const ticking = setInterval(
    () => progress.update(Math.min(0.99 * seconds, (performance.now() - startMs) / 1000)),
    200,
  );
  const result = await withLink(dir, (link) => probe(link, seconds)).finally(() => {
    clearInterval(ticking);
    progress.stop();
  });
  if (result.skipped.length > 0) printNotice(`Not probed, because they are down: ${result.skipped.join(', ')}.`);
  if (json) printJson(report.withSampleCounts(result));
  else print(report.formatProbe(result));
  if (html) await report.writeProbeReport(html, result);
}
