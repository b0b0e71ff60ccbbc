import type { Command } from 'commander';
import { examples } from '../cli/help.js';
import { print, printJson } from '../cli/output.js';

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
      const { formatPlan, makePlan, readPlanInput } = await import('../qos/plan.js');
      const plan = makePlan(await readPlanInput(file));
      if (options.json) printJson(plan);
      else print(formatPlan(plan));
    });
}
