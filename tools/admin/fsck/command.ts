// `motley fsck` checks a running cluster, and repairs it on request. The checks start in fsck.ts.
import { Option, type Command } from 'commander';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { escapeControls, print, printJson } from '../../cli/output.js';
import { formatSize } from '../../cli/units.js';
import type { Problem } from './problem.js';

export function register(program: Command): void {
  program
    .command('fsck')
    .description(
      'Check the names, link counts, objects, checksums and copies of a running cluster. ' +
        'The exit status is 0 only if no problem is left.',
    )
    .addOption(clusterOption())
    .option('--repair', 'repair what can be repaired, and put objects that belong to no file in quarantine for a week')
    .option('--purge', 'after the check, delete everything that is in quarantine')
    .addOption(
      new Option('--salvage', 'repair, and recover the files that are in quarantine into /lost+found').conflicts(
        'purge',
      ),
    )
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('motley fsck --cluster ./cluster', 'motley fsck --cluster ./cluster --repair'))
    .action(run);
}

interface Flags extends ClusterFlag {
  repair?: boolean;
  purge?: boolean;
  salvage?: boolean;
  json?: boolean;
}

function formatProblem({ kind, path, detail, repaired }: Problem): string {
  const subject = path === null ? kind : `${kind}: ${path}`;
  return escapeControls(`${subject}: ${detail}${repaired ? ' (repaired)' : ''}`);
}

async function run({ purge = false, salvage = false, repair = salvage, json, ...flags }: Flags): Promise<void> {
  const [{ withClient }, { fsck }] = await Promise.all([
    import('../../../client-fuse/core/connect.js'),
    import('./fsck.js'),
  ]);
  const report = await withClient(clusterDirOf(flags), (client) => fsck(client, { repair, purge, salvage }));
  const unrepaired = report.problems.filter(({ repaired }) => !repaired).length;
  if (json) printJson(report);
  else {
    for (const problem of report.problems) print(formatProblem(problem));
    if (report.purged !== undefined) print(`Objects deleted from the quarantine: ${report.purged}.`);
    print(
      `Checked ${report.inodes} inodes and ${formatSize(report.bytes)}.${unrepaired === 0 ? ' Nothing is wrong.' : ''}`,
    );
  }
  const remedy = repair ? '"motley health" says what to do' : 'run it again with --repair';
  if (unrepaired > 0) throw new Error(`${unrepaired} problem${unrepaired === 1 ? ' is' : 's are'} left; ${remedy}`);
}
