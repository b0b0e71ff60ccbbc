import { execFile } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import t from 'tap';
import { programPath, PYTHON, startTwoMounts, withPython } from './programs.js';

const SEED = process.env.MOTLEY_SEED ?? '1';
const COUNT = Number(process.env.MOTLEY_OPERATIONS ?? 2000);
const timeout = 120_000 + 50 * COUNT;

t.setTimeout(timeout);

await t.test(`random operations from seed ${SEED} end as on a local disk`, { ...withPython, timeout }, async (t) => {
  const { cluster, a, b } = await startTwoMounts(t);
  const local = join(cluster.root, 'local');
  mkdirSync(local);

  async function compare(t, seed, count, mounts) {
    const args = ['-B', programPath('random_operations'), seed, count, local, ...mounts];
    const { stdout } = await promisify(execFile)(PYTHON, args, { timeout, killSignal: 'SIGKILL' });
    t.comment(`successes: ${stdout.trim()}`);
    const successes = Object.values(JSON.parse(stdout)).reduce((total, each) => total + each);
    t.ok(successes > count / 5, 'enough operations succeeded for the comparison to mean something');
  }

  await t.test(`${COUNT} through three mounts`, { timeout }, async (t) =>
    compare(t, SEED, COUNT, [a, b, await cluster.mount('c')]),
  );

  const fewer = Math.ceil(COUNT / 2);
  await t.test(`${fewer} through three mounts, of which one has --deferred`, { timeout }, async (t) => {
    const deferred = await cluster.mount('deferred', '--deferred');
    // That mount is named twice, so that it gets half of the operations.
    await compare(t, `${SEED}-deferred`, fewer, [deferred, deferred, a, b]);
  });
});

await t.test(
  `several processes on two mounts agree with a local disk (seed ${SEED})`,
  { ...withPython, timeout },
  async (t) => {
    const { cluster, a, b } = await startTwoMounts(t);
    await cluster.run('layout', 'set', a, '--equal', '8k');
    await cluster.stopSupervisor();
    const local = join(cluster.root, 'local');
    mkdirSync(local);
    const args = ['-B', programPath('concurrent_operations'), SEED, COUNT / 10, cluster.pidOf('ssd0'), local, a, b];
    const { stderr } = await promisify(execFile)(PYTHON, args, { timeout, killSignal: 'SIGKILL' });
    t.equal(stderr, '');
  },
);
