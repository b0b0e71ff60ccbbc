import { Argument, type Command } from 'commander';
import { UsageError } from '../../../base/usage-error.js';
import { clusterDirOf, clusterOption, type ClusterFlag } from '../../cli/cluster-flag.js';
import { examples } from '../../cli/help.js';
import { print, printJson } from '../../cli/output.js';
import { integerIn } from '../../cli/units.js';

const PLAN_FILE = `
FILE is JSON. Capacities are in any one unit, such as IOPS. Users arrive in the order given, and hitRatio is the part
of a user's traffic that goes to SSDs. The ids, one of a server's capacities and expectedUsers may be left out.
  {"servers": [{"id": "a", "hdd": 800, "ssd": 1500}, {"id": "b", "hdd": 1000, "ssd": 2000}],
   "users": [{"id": "backup", "hitRatio": 0.4}, {"id": "build", "hitRatio": 0.9}],
   "expectedUsers": 3}`;

export function register(program: Command): void {
  const qos = program
    .command('qos')
    .description('Share the throughput of the data servers fairly among users (DAM).')
    .addHelpText('after', examples('motley qos plan users.json'));

  qos
    .command('plan')
    .description("Compute each user's throughput, arrival by arrival, from a file. Needs no cluster.")
    .argument('<FILE>', 'servers and users')
    .option('--json', 'print one JSON value')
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
    .description('Show what each user is allotted beside what it has achieved in the last seconds.')
    .addOption(clusterOption())
    .option('--json', 'print one JSON value')
    .addHelpText('after', examples('motley qos status --cluster ./cluster'))
    .action(async (flags: ClusterFlag & { json?: boolean }) => {
      const { formatFairness, fairnessOf } = await import('./status.js');
      const status = await fairnessOf(clusterDirOf(flags));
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
    .option('--users <N>', 'keep room for this many; 0 shares among those present', integerIn(0, 10_000))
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
