// Runs the suites in tools/bench/suites/, which produce the figures of docs/performance.md.
//
//     npm run bench [-- [SUITE [COUNT...]]... [NAME=DIR]... [hdd:PATH | ssd:PATH]...]
//
// Without a SUITE, all of them run. A COUNT goes to the suite before it, NAME=DIR to `peers` and `small-files`, and
// devices to `planner`. The comment at the top of each suite explains its arguments.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fail, IS_ROOT, NEEDED_TO_RUN, ROOT, setUp } from './setup.js';

const SUITES = [
  'peers',
  'small-files',
  'padp',
  'planner',
  'scaling',
  'fairness',
  'anu',
  'million',
  'healing',
  'resources',
];

/**
 * The counts that a suite accepts, in order. Each is optional.
 * @type {Record<string, string[]>}
 */
const COUNT_NAMES = { anu: ['CALLS_PER_SECOND', 'PERIODS', 'SEED'], million: ['FILES'], healing: ['REPETITIONS'] };

/** @typedef {{ suite: string, args: string[] }} SuiteRun */

/**
 * @param {string[]} args
 * @returns {SuiteRun[]}
 */
function parseArguments(args) {
  const mounts = args.filter((arg) => arg.includes('='));
  const devices = args.filter((arg) => /^(hdd|ssd):/.test(arg));
  /** @type {Record<string, string[]>} */
  const pathsBySuite = { peers: mounts, 'small-files': mounts, planner: devices };
  /** @param {string} suite */
  const newRun = (suite) => ({ suite, args: [...(pathsBySuite[suite] ?? [])] });

  /** @type {SuiteRun[]} */
  const runs = [];
  for (const arg of args) {
    if (mounts.includes(arg) || devices.includes(arg)) continue;
    if (SUITES.includes(arg)) runs.push(newRun(arg));
    else if (/^\d/.test(arg)) addCount(runs.at(-1), arg);
    else fail(`"${arg}" is not a benchmark suite; give some of ${SUITES.join(', ')}, or other mounts as NAME=DIR`);
  }
  return runs.length > 0 ? runs : SUITES.map(newRun);
}

/**
 * @param {SuiteRun | undefined} run the suite that was named last
 * @param {string} count
 */
function addCount(run, count) {
  if (!run || run.args.length >= (COUNT_NAMES[run.suite] ?? []).length) {
    const usages = Object.entries(COUNT_NAMES).map(([suite, names]) => `"${suite} ${names.join(' ')}"`);
    fail(`no suite takes the count ${count} at that place; give counts as in ${usages.join(', ')}`);
  }
  run.args.push(count);
}

/**
 * Exits if the suite fails. SIGTERM is forwarded to the suite, which unmounts and deletes its cluster before it ends.
 * @param {SuiteRun} run
 */
async function runSuite({ suite, args }) {
  const child = spawn(process.execPath, [`dist/tools/bench/suites/${suite}.js`, ...args], {
    cwd: ROOT,
    stdio: 'inherit',
    // Some suites make their load with Node's own file calls, each of which occupies a thread.
    env: { ...process.env, UV_THREADPOOL_SIZE: '64' },
  });
  const forwardSigterm = () => child.kill('SIGTERM');
  process.on('SIGTERM', forwardSigterm);
  const [status] = await once(child, 'close');
  process.off('SIGTERM', forwardSigterm);
  if (status !== 0) process.exit(status ?? 1);
}

const runs = parseArguments(process.argv.slice(2));
setUp({ ...NEEDED_TO_RUN, fio: 'fio', git: 'git' });
for (const run of runs) {
  if (run.suite === 'fairness' && !IS_ROOT) console.log('\nSkipped fairness: it needs root.');
  else await runSuite(run);
}
