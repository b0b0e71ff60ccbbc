// `motley sim` reruns the experiments of two papers on simulated servers, with the same policy code that a real cluster
// runs. anu/ balances file sets over metadata servers, and eqp/ powers servers up and down. Each compares its policy
// with the paper's rivals on the same requests, and the same seed always gives the same result.
//
// This file has the flags. In each subfolder, read on in experiment.ts.

import { InvalidArgumentError, Option, type Command } from 'commander';
import { UsageError } from '../../base/usage-error.js';
import { Random } from '../../policy/random.js';
import { examples } from '../cli/help.js';
import { print, printJson, printNotice } from '../cli/output.js';
import { integerIn, parseSeconds } from '../cli/units.js';
import { PAPER_SETUP } from './anu/workload.js';
import type { Dispatch } from './eqp/cluster.js';
import { MAX_REQUESTS, MAX_SECONDS, MAX_SERVERS, MIN_SECONDS } from './eqp/limits.js';
import { SYNTHETIC_LOADS, syntheticTraffic, type SyntheticLoad } from './eqp/loads.js';

interface CommonOptions {
  seed: number;
  json?: boolean;
  html?: string;
}

interface AnuOptions extends CommonOptions {
  servers: number;
  filesets: number;
  rounds: number;
  load: number;
  paretoShape: number;
  seeds?: number;
}

interface EqpOptions extends CommonOptions {
  load: SyntheticLoad;
  arrivals?: string;
  rate: number;
  duration: number;
  service: number;
  serviceCv: number;
  servers?: number;
  dispatch: Dispatch;
}

/** A cluster above either size is slow to simulate, so it gets one seed by default instead of `DEFAULT_SEEDS`. */
const LARGE_CLUSTER = { servers: 50, filesets: 5000 };
const DEFAULT_SEEDS = 20;

const ARRIVALS_FILE_HELP = `
The CSV file has a header. Its "time" column holds seconds, or times like 2024-03-01 14:30:00. With a "requests" or a
"rate" column, a row gives the count, or the requests a second, until the next row. With neither, a row is one request.`;

/** Returns a parser for a flag whose value must be from `min` to `max`. */
function numberIn(
  min: number,
  max: number,
  parse: (text: string) => number = Number,
  unit = '',
): (text: string) => number {
  return (text) => {
    const value = text.trim() ? parse(text) : NaN;
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`"${text}" is not from ${min}${unit} to ${max}${unit}.`);
  };
}

async function runAnu({ servers, filesets, rounds, load, paretoShape, ...options }: AnuOptions): Promise<void> {
  const [{ simulateAnu }, report] = await Promise.all([import('./anu/experiment.js'), import('./anu/report.js')]);
  const large = servers > LARGE_CLUSTER.servers || filesets > LARGE_CLUSTER.filesets;
  const seedCount = options.seeds ?? (large ? 1 : DEFAULT_SEEDS);
  const seeds = Array.from({ length: seedCount }, (_, index) => options.seed + index);
  if (large) printNotice(`Simulating ${servers} servers and ${filesets} file sets; this can take a minute.`);
  const result = simulateAnu({ servers, fileSets: filesets, rounds, load, paretoShape }, seeds);
  if (options.html) await report.writeAnuPage(options.html, result);
  if (options.json) printJson(result);
  else print(report.formatAnu(result));
}

async function runEqp({ seed, service, serviceCv, dispatch, servers, ...options }: EqpOptions): Promise<void> {
  const [{ simulateEqp }, { readTraffic }, report] = await Promise.all([
    import('./eqp/experiment.js'),
    import('./eqp/arrivals-file.js'),
    import('./eqp/report.js'),
  ]);
  if (options.rate * options.duration > MAX_REQUESTS) {
    throw new UsageError(`that is over ${MAX_REQUESTS} requests; lower --rate or --duration`);
  }
  const traffic =
    options.arrivals === undefined
      ? syntheticTraffic(options.load, options.rate, Math.round(options.duration), new Random(seed))
      : await readTraffic(options.arrivals, new Random(seed));
  const result = simulateEqp(traffic, { seed, serviceSeconds: service, serviceCv, dispatch, servers });
  if (options.html) await report.writeEqpPage(options.html, result);
  if (options.json) printJson(result);
  else print(report.formatEqp(result));
}

function addSimulator(sim: Command, name: string, description: string): Command {
  return sim
    .command(name)
    .description(description)
    .option('--json', 'print one JSON value')
    .option('--html <FILE>', 'also write a page with plots')
    .option('--seed <N>', 'the same seed gives the same result', integerIn(0, 1e9), 1);
}

export function register(program: Command): void {
  const sim = program
    .command('sim')
    .description("Run a paper's experiment on the servers' own policy code. Needs no cluster.")
    .addHelpText('after', examples('motley sim anu', 'motley sim eqp --html eqp.html'));

  addSimulator(sim, 'anu', 'Balance file sets over unequal metadata servers: ANU against four other policies.')
    .option(
      '--seeds <N>',
      'number of runs, with seeds from --seed up (default: 20, or 1 for a large cluster)',
      integerIn(1, 1000),
    )
    .option(
      '--servers <N>',
      'number of servers; their speeds repeat 1, 3, 5, 7, 9',
      integerIn(1, 5000),
      PAPER_SETUP.servers,
    )
    .option(
      '--filesets <N>',
      'number of file sets; their weights are drawn from 1 to 100',
      integerIn(1, 1_000_000),
      PAPER_SETUP.fileSets,
    )
    .option('--rounds <N>', 'number of tuning periods, of two minutes each', integerIn(2, 1000), PAPER_SETUP.rounds)
    .option(
      '--load <FRACTION>',
      'offered load, as a fraction of the capacity of all servers',
      numberIn(0.01, 0.99),
      PAPER_SETUP.load,
    )
    .option(
      '--pareto-shape <A>',
      'Pareto shape of the gaps between requests; lower is burstier',
      numberIn(1.1, 100),
      PAPER_SETUP.paretoShape,
    )
    .addHelpText('after', examples('motley sim anu --html anu.html', 'motley sim anu --servers 1000 --filesets 100000'))
    .action(runAnu);

  addSimulator(sim, 'eqp', 'Keep only as many servers on as the load needs: EQP against all-on and its rivals.')
    .addOption(new Option('--load <NAME>', 'a synthetic load').choices(SYNTHETIC_LOADS).default('daily'))
    .option('--rate <N>', 'mean requests per second of the synthetic load', numberIn(0.1, 1e6), 475)
    .option(
      '--duration <TIME>',
      'length of the synthetic load, which is also one daily cycle',
      numberIn(MIN_SECONDS, MAX_SECONDS, parseSeconds, ' s'),
      7200,
    )
    .addOption(new Option('--arrivals <FILE>', 'your own load instead, as CSV').conflicts(['load', 'rate', 'duration']))
    .option('--service <TIME>', 'mean service time', numberIn(1e-6, 10, parseSeconds, ' s'), 0.01)
    .option('--service-cv <C>', 'standard deviation of the service time, divided by its mean', numberIn(0, 10), 1)
    .option('--servers <N>', 'number of servers (default: twice what the mean load needs)', integerIn(1, MAX_SERVERS))
    .addOption(
      new Option('--dispatch <HOW>', 'send each request to a random server, or to the shortest queue')
        .choices(['random', 'shortest'])
        .default('random'),
    )
    .addHelpText('after', ARRIVALS_FILE_HELP)
    .addHelpText(
      'after',
      examples('motley sim eqp --load bursts --html eqp.html', 'motley sim eqp --arrivals monday.csv --service 2ms'),
    )
    .action(runEqp);
}
