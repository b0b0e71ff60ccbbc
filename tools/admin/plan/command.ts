// `motley plan` finds stripe sizes for a workload with PADP (policy/padp/). options.ts chooses among its three forms:
// the paper's model, for costs given as flags (paper.ts), and the general planner, for a described workload or for a
// trace (general.ts). Each returns a PlanResult, which result.ts prints or writes as an HTML report.
import type { Command } from 'commander';
import { examples } from '../../cli/help.js';
import { escapeControls, printJson, printNotice } from '../../cli/output.js';
import { integerIn, parseRate, parseSeconds } from '../../cli/units.js';
import { applyPlan, loadCluster } from './cluster.js';
import { planFromOptions, type PlanOptions } from './options.js';
import { printPlanResult, writePlanReport } from './result.js';
import { parseAccess, parseFileSize, parseOperation, parseProcesses, parseRequestSize } from './workload-spec.js';

const parseServers = integerIn(0, 100_000);

async function plan(options: PlanOptions & { json?: boolean; html?: string }): Promise<void> {
  const result = await planFromOptions(options, loadCluster);
  if (options.html !== undefined) {
    await writePlanReport(options.html, result);
    printNotice(`Wrote ${escapeControls(options.html)}.`);
  }
  if (options.apply !== undefined && result.layoutFor) {
    const { regions, reason } = result.layoutFor(options.apply);
    await applyPlan(options.apply, regions, reason);
    printNotice(`Set the layout of ${escapeControls(options.apply)}.`);
  }
  if (options.json) printJson(result.json);
  else printPlanResult(result);
}

export function register(program: Command): void {
  program
    .command('plan')
    .description(
      'Find the best stripe sizes for a workload or a trace, and predict how much faster they are than equal stripes.',
    )
    .optionsGroup('Workload:')
    .option('--request <size>', 'plan for requests of this size, such as 512k', parseRequestSize)
    .option(
      '--procs <n>',
      'plan for this many concurrent processes (default: 1, or as many as the trace has)',
      parseProcesses,
    )
    .option(
      '--procs-per-node <n>',
      'assume this many processes on each client machine (default: all of them, or 1 if the device costs are given here)',
      parseProcesses,
    )
    .option('--op <op>', 'plan for "read" or "write" requests (default: read)', parseOperation)
    .option('--access <access>', 'plan for "sequential" or "random" access (default: random)', parseAccess)
    .option('--direct', 'assume that the program uses O_DIRECT, so that there is no read-ahead or write-behind')
    .option('--size <size>', 'plan for a file of this size, which must fit in the free space', parseFileSize)
    .option(
      '--trace <file>',
      'plan for the requests in this trace: Darshan DXT text, a fio iolog or CSV, which may be gzipped',
    )
    .optionsGroup("Devices (use a cluster's last probe, or give their costs here):")
    .option(
      '--cluster <dir>',
      'use the devices of the cluster in this directory (default: $MOTLEY_CLUSTER, or the one that "npm start" made)',
    )
    .option('--hdd <n>', 'assume this many HDD servers', parseServers)
    .option('--hdd-alpha <time>', 'assume this start-up time for each request to an HDD, such as 0.3ms', parseSeconds)
    .option('--hdd-bandwidth <rate>', 'assume this bandwidth for each HDD, such as 100MB/s', parseRate)
    .option('--ssd <n>', 'assume this many SSD servers', parseServers)
    .option('--ssd-alpha <time>', 'assume this start-up time for each request to an SSD, such as 0.1ms', parseSeconds)
    .option('--ssd-bandwidth <rate>', 'assume this bandwidth for each SSD, such as 400MB/s', parseRate)
    .option('--network <rate>', 'assume this bandwidth for each network link, such as 1250MB/s', parseRate)
    .option('--connect <time>', 'assume that opening a connection takes this long (default: 0)', parseSeconds)
    .optionsGroup('Output:')
    .option('--apply <path>', 'apply the layout to a directory or an empty file on a motleyfs mount')
    .option('--html <file>', 'also write an HTML report with a chart of cost against stripe size')
    .option('--json', 'print the result as JSON')
    .addHelpText(
      'after',
      examples(
        'motley plan --request 512k --procs 8 --op read --access random',
        'motley plan --trace job.dxt.txt.gz --apply /mnt/motley/results --html plan.html',
        'motley plan --hdd 4 --ssd 4 --procs 8 --request 512k --network 1250MB/s \\',
        '  --hdd-alpha 0.3ms --hdd-bandwidth 100MB/s --ssd-alpha 0.1ms --ssd-bandwidth 400MB/s',
      ),
    )
    .action(plan);
}
