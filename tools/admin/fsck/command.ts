import { Option, type Command } from 'commander';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { escapeControls, print, printJson } from '../../cli/output.js';
import { formatSize } from '../../cli/units.js';

export function register(program: Command): void {
  program
    .command('fsck')
    .description(
      'Check names, link counts, objects, checksums and copies of a running cluster. Exits with 0 only if nothing is wrong.',
    )
    .addOption(clusterOption())
    .option('--repair', 'mend what can be mended, and put objects that belong to no file in quarantine for a week')
    .option('--purge', 'then delete all that is in quarantine')
    .addOption(
      new Option('--salvage', 'repair, and link the files that are in quarantine under /lost+found').conflicts('purge'),
    )
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley fsck --cluster ./cluster', 'motley fsck --cluster ./cluster --repair'))
    .action(run);
}

interface Flags extends ClusterFlag {
  repair?: boolean;
  purge?: boolean;
  salvage?: boolean;
  json?: boolean;
}

async function run({ purge = false, salvage = false, repair = salvage, json, ...flags }: Flags): Promise<void> {
  const [{ withClient }, { fsck }] = await Promise.all([
    import('../../../client-fuse/core/connect.js'),
    import('./fsck.js'),
  ]);
  const report = await withClient(clusterDirOf(flags), (client) => fsck(client, { repair, purge, salvage }));
  const left = report.problems.filter(({ repaired }) => !repaired).length;
  if (json) printJson(report);
  else {
    for (const { kind, path, detail, repaired } of report.problems)
      print(escapeControls(`${kind}: ${path === null ? '' : `${path}: `}${detail}${repaired ? ' (repaired)' : ''}`));
    if (report.purged !== undefined) print(`Objects deleted from the quarantine: ${report.purged}.`);
    print(`Checked ${report.inodes} inodes and ${formatSize(report.bytes)}.${left === 0 ? ' Nothing is wrong.' : ''}`);
  }
  const remedy = repair ? '"motley health" says what to do' : 'run it again with --repair';
  if (left > 0) throw new Error(`${left} problem${left === 1 ? ' is' : 's are'} left; ${remedy}`);
}
