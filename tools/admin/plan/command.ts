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
  const outcome = await planFromOptions(options, loadCluster);
  if (options.html !== undefined) {
    await writePlanReport(options.html, outcome);
    printNotice(`Wrote ${escapeControls(options.html)}.`);
  }
  if (options.apply !== undefined && outcome.layoutFor) {
    const { regions, reason } = outcome.layoutFor(options.apply);
    await applyPlan(options.apply, regions, reason);
    printNotice(`Set the layout of ${escapeControls(options.apply)}.`);
  }
  if (options.json) printJson(outcome.json);
  else printPlanResult(outcome);
}

export function register(program: Command): void {
  program
    .command('plan')
    .description('Find the best stripe sizes for a workload or a trace, and predict the gain.')
    .optionsGroup('Workload:')
    .option('--request <size>', 'size of each request', parseRequestSize)
    .option('--procs <n>', 'processes at work together (default: 1, or as in the trace)', parseProcesses)
    .option('--procs-per-node <n>', "processes on each client (default: all; 1 in the paper's model)", parseProcesses)
    .option('--op <op>', 'read or write (default: read)', parseOperation)
    .option('--access <access>', 'sequential or random (default: random)', parseAccess)
    .option('--direct', 'the program uses O_DIRECT: no read-ahead or write-behind')
    .option('--size <size>', 'size of the file, which must fit the free space', parseFileSize)
    .option('--trace <file>', 'Darshan DXT text, a fio iolog or CSV, gzipped or not')
    .optionsGroup('Devices, from the last probe of a cluster or given here:')
    .option('--cluster <dir>', "the cluster (default: MOTLEY_CLUSTER, or the quick start's)")
    .option('--hdd <n>', 'number of HDD servers', parseServers)
    .option('--hdd-alpha <time>', 'their start-up time for a request', parseSeconds)
    .option('--hdd-bandwidth <rate>', 'their bandwidth', parseRate)
    .option('--ssd <n>', 'number of SSD servers', parseServers)
    .option('--ssd-alpha <time>', 'their start-up time for a request', parseSeconds)
    .option('--ssd-bandwidth <rate>', 'their bandwidth', parseRate)
    .option('--network <rate>', 'bandwidth of a network link', parseRate)
    .option('--connect <time>', 'time to open a connection (default: 0)', parseSeconds)
    .optionsGroup('Output:')
    .option('--apply <path>', 'give the layout to a directory or an empty file in a mount')
    .option('--html <file>', 'write a report with cost against stripe size')
    .option('--json', 'print one JSON value')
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
