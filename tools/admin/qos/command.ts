// `motley qos` shows and controls how the throughput of the data servers is shared among users, which DAM
// (policy/dam/) decides. status.ts reports on a running cluster. `qos plan` needs no cluster: input.ts reads its file,
// and plan.ts computes the shares.
import { Argument, type Command } from 'commander';
import { UsageError } from '../../../base/usage-error.js';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { print, printJson } from '../../cli/output.js';
import { integerIn } from '../../cli/units.js';

const PLAN_FILE = `
FILE is a JSON file like the one below. A server's "hdd" and "ssd" are its capacities, in any unit that is the same
throughout, such as IOPS. Users arrive in the order in which they are listed. A user's "hitRatio" is the fraction of its
traffic that goes to SSDs. You may leave out the ids, one of a server's two capacities, and "expectedUsers".
  {"servers": [{"id": "a", "hdd": 800, "ssd": 1500}, {"id": "b", "hdd": 1000, "ssd": 2000}],
   "users": [{"id": "backup", "hitRatio": 0.4}, {"id": "build", "hitRatio": 0.9}],
   "expectedUsers": 3}`;

export function register(program: Command): void {
  const qos = program
    .command('qos')
    .description('Show or change how the throughput of the data servers is shared fairly among users.')
    .addHelpText('after', examples('motley qos plan users.json'));

  qos
    .command('plan')
    .description('Compute the throughput that each user would get as users arrive one by one. This needs no cluster.')
    .argument('<FILE>', 'a file that lists the servers and the users, as described below')
    .option('--json', 'print the result as JSON')
    .addHelpText('after', PLAN_FILE)
    .addHelpText('after', examples('motley qos plan users.json', 'motley qos plan users.json --json'))
    .action(async (file: string, options: { json?: boolean }) => {
      const { readPlanInput } = await import('./input.js');
      const { formatPlan, makePlan } = await import('./plan.js');
      const plan = makePlan(await readPlanInput(file));
      if (options.json) printJson(plan);
      else print(formatPlan(plan));
    });

  registerStatus(qos);
  registerSet(qos);
}

function registerStatus(qos: Command): void {
  qos
    .command('status')
    .description(
      'Show the throughput that each user is allotted, and the throughput that it has achieved in the last few seconds.',
    )
    .addOption(clusterOption())
    .option('--json', 'print the result as JSON')
    .addHelpText('after', examples('motley qos status --cluster ./cluster'))
    .action(async (flags: ClusterFlag & { json?: boolean }) => {
      const { formatFairness, fetchFairness } = await import('./status.js');
      const status = await fetchFairness(clusterDirOf(flags));
      if (flags.json) printJson(status);
      else print(formatFairness(status));
    });
}

function registerSet(qos: Command): void {
  qos
    .command('set')
    .description('Turn fair sharing on or off, or say how many users to expect.')
    .addArgument(new Argument('[STATE]', 'off serves requests in order of arrival').choices(['on', 'off']))
    .addOption(clusterOption())
    .option(
      '--users <N>',
      'compute the allotments for this many users; 0 computes them for the users who are active',
      integerIn(0, 10_000),
    )
    .addHelpText(
      'after',
      examples('motley qos set --users 3 --cluster ./cluster', 'motley qos set off --cluster ./cluster'),
    )
    .action(async (state: string | undefined, { users, ...flags }: ClusterFlag & { users?: number }) => {
      if (state === undefined && users === undefined) throw new UsageError('nothing is set; give on, off or --users N');
      const changes = {
        ...(state !== undefined && { fairness: state === 'on' }),
        ...(users !== undefined && { expectedUsers: users }),
      };
      const { withLink } = await import('../../../wire/open-link.js');
      await withLink(clusterDirOf(flags), (link) => link.callDelegate('setSettings', changes));
    });
}
