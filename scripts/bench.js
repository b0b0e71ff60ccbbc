// Runs the suites in tools/bench/suites/, which produce the figures of docs/performance.md.
//
//     npm run bench [-- [SUITE [COUNT...]]... [moosefs] [NAME=DIR]... [slow-devices | hdd:PATH | ssd:PATH]...]
//
// Without a SUITE, all of them run. A COUNT goes to the suite before it, `moosefs` and NAME=DIR to the comparisons, and
// devices to `planner`. The comment at the top of each suite explains its arguments.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { fail, IS_ROOT, NEEDED_TO_RUN, ROOT, setUp } from './setup.js';

const SUITES = [
  'peers',
  'small-files',
  'data-path',
  'slowed',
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

const SUITES_FOR_ROOT = ['slowed', 'fairness'];
const NEEDED_FOR_MOOSEFS = {
  mfsmaster: 'moosefs-master',
  mfschunkserver: 'moosefs-chunkserver',
  mfsmount: 'moosefs-client',
  ip: 'iproute2',
};
const NEEDED_FOR_SLOW_DEVICES = {
  '/usr/include/fuse3': 'libfuse3-dev',
  'pkg-config': 'pkg-config',
  'mkfs.ext4': 'e2fsprogs',
};

/** @typedef {{ suite: string, args: string[] }} SuiteRun */

/**
 * @param {string[]} args
 * @returns {SuiteRun[]}
 */
function parseArguments(args) {
  const mounts = args.filter((arg) => arg.includes('=') || arg === 'moosefs');
  const devices = args.filter((arg) => /^(hdd|ssd):/.test(arg) || arg === 'slow-devices');
  /** @type {Record<string, string[]>} */
  const pathsBySuite = {
    peers: mounts,
    'small-files': mounts,
    slowed: mounts.filter((arg) => arg === 'moosefs'),
    planner: devices,
  };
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
const words = runs.flatMap(({ suite, args }) => [suite, ...args]);
for (const word of ['moosefs', 'slow-devices']) if (words.includes(word) && !IS_ROOT) fail(`"${word}" needs root`);
setUp({
  ...NEEDED_TO_RUN,
  fio: 'fio',
  git: 'git',
  ...(words.includes('moosefs') && NEEDED_FOR_MOOSEFS),
  ...(IS_ROOT && (words.includes('slowed') || words.includes('slow-devices')) && NEEDED_FOR_SLOW_DEVICES),
});
for (const run of runs) {
  if (SUITES_FOR_ROOT.includes(run.suite) && !IS_ROOT) console.log(`\nSkipped ${run.suite}: it needs root.`);
  else await runSuite(run);
}
