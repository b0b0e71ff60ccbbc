// The harness of the benchmark suites, and the arguments of `npm run bench`. Of the suites themselves, only
// `small-files` runs here, at a tiny scale.
import { spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, mkdtempSync, readdirSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { fileURLToPath } from 'node:url';
import t from 'tap';
import { TestCluster, until } from '../../support/cluster.js';
import { needs, onPath } from '../../support/needs.js';

const SCRIPT = `
  import { setTimeout as sleep } from 'node:timers/promises';
  import { withCluster } from '${new URL('../../../dist/tools/bench/suites/harness/cluster.js', import.meta.url)}';
  const work = async () => {
    for (let line = 0; line < 1200; line++) await sleep(100, process.stdout.write('working\\n'));
  };
  await withCluster(['--ssd', 1], work, process.argv[1]);
`;

const CASES = [
  { event: 'SIGTERM', moment: 'working', status: 143, trigger: (child) => child.kill('SIGTERM') },
  { event: 'SIGHUP', moment: 'starting', status: 129, trigger: (child) => child.kill('SIGHUP') },
  { event: 'an uncaught error', moment: 'working', status: 1, trigger: (child) => child.stdout.destroy() },
];

for (const { event, moment, status, trigger } of CASES) {
  t.test(`${event} while a suite is ${moment} leaves no cluster behind`, async (t) => {
    const parent = mkdtempSync(join(tmpdir(), 'motley-suites-'));
    const child = spawn(process.execPath, ['--input-type=module', '-e', SCRIPT, parent]);
    const errors = text(child.stderr);
    const ended = once(child, 'exit');
    const clusterDirs = () => readdirSync(parent).map((name) => join(parent, name, 'cluster'));
    t.teardown(async () => {
      child.kill('SIGKILL');
      for (const dir of clusterDirs()) await Object.assign(new TestCluster(parent), { dir }).destroy();
      rmSync(parent, { recursive: true });
    });
    await until(moment, () => (moment === 'working' ? child.stdout.read() : clusterDirs().some(existsSync)));
    trigger(child);
    t.same(await ended, [status, null]);
    t.same(readdirSync(parent), []);
    t.match(await errors, status === 1 ? /EPIPE/ : /^$/);
  });
}

t.test('an unknown suite or a misplaced count is refused before anything runs', async (t) => {
  const script = fileURLToPath(new URL('../../../scripts/bench.js', import.meta.url));
  for (const [args, message] of [
    [['millions'], /"millions" is not a benchmark suite/],
    [['20000'], /no suite takes the count 20000/],
    [['padp', '3'], /no suite takes the count 3/],
    [['million', '20000', '3'], /no suite takes the count 3/],
  ]) {
    const result = spawnSync(process.execPath, [script, ...args], { encoding: 'utf8', timeout: 30_000 });
    t.match(result, { status: 1, stderr: message }, args.join(' '));
  }
});

function runSmallFiles(args, env) {
  const script = fileURLToPath(new URL('../../../dist/tools/bench/suites/small-files.js', import.meta.url));
  return spawnSync(process.execPath, [script, ...args], {
    encoding: 'utf8',
    timeout: 120_000,
    env: { ...process.env, SCALE: '0.002', ROUNDS: '1', JOBS: '', TARGETS: 'motleyfs', ...env },
  });
}

t.test(
  'small-files compares its targets, and names the jobs that one has too few mounts for',
  needs('git', onPath('git')),
  async (t) => {
    const local = mkdtempSync(join(tmpdir(), 'motley-suites-'));
    t.teardown(() => rmSync(local, { recursive: true }));
    // The jobs git-clone and first-import are not selected, and run because the jobs after them need their files.
    const { status, stdout, stderr } = runSmallFiles([`local=${local}`], { JOBS: 'cold|shared|status|second' });
    t.equal(status, 0, stderr);
    t.match(stdout, /^job +motleyfs +local +motleyfs\/local$/m);
    for (const job of ['cold-small-read', 'cold-tree-read', 'shared-create']) {
      t.match(stdout, new RegExp(`^Skipped ${job} on local: it needs [24] mounts, and local has 1`, 'm'));
      t.match(stdout, new RegExp(`^${job} \\S+ +\\d+ +- +-$`, 'm'));
    }
    for (const job of ['git-clone', 'git-status', 'first-import', 'second-import']) {
      t.match(stdout, new RegExp(`^${job} \\S+ +\\d+ +\\d+ +\\d+\\.\\d\\d$`, 'm'));
    }
    t.same(readdirSync(local), []);
  },
);

t.test('a comparison refuses a wrong setting or target', async (t) => {
  for (const [args, env, message] of [
    [[], { SCALE: '0' }, /SCALE must be a number above 0/],
    [[], { JOBS: 'nothing' }, /JOBS matches none of cold-small-read/],
    [[], { TARGETS: 'other' }, /TARGETS must list some of motleyfs,deferred/],
    [[`other=${fileURLToPath(import.meta.url)}`], {}, /is not a directory/],
  ]) {
    t.match(runSmallFiles(args, env), { status: 2, stderr: message }, message.source);
  }
});

t.test('a clean-up that fails does not keep the outer ones from running', async (t) => {
  const script = `
    import { withCleanUp } from '${new URL('../../../dist/tools/bench/suites/harness/clean-up.js', import.meta.url)}';
    const fail = (message) => { throw new Error(message); };
    await withCleanUp(() => console.log('outer'), () => withCleanUp(() => fail('inner'), () => fail('work')));
  `;
  const { status, stdout, stderr } = spawnSync(process.execPath, ['--input-type=module', '-e', script], {
    encoding: 'utf8',
  });
  t.match({ status, stdout, stderr }, { status: 1, stdout: 'outer\n', stderr: /A clean-up has failed: inner/ });
});
