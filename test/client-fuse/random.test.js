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

await t.test(
  `${COUNT} random operations from seed ${SEED} end as on a local disk`,
  { ...withPython, timeout },
  async (t) => {
    const { cluster, b } = await startTwoMounts(t, [], ['--cache', 0]);
    const c = await cluster.mount('c', '--cache', 0);
    const local = join(cluster.root, 'local');
    mkdirSync(local);
    const args = ['-B', programPath('random_operations'), SEED, COUNT, local, b, c];
    const { stdout } = await promisify(execFile)(PYTHON, args, { timeout, killSignal: 'SIGKILL' });
    t.comment(`successes: ${stdout.trim()}`);
    const successes = Object.values(JSON.parse(stdout)).reduce((total, count) => total + count);
    t.ok(successes > COUNT / 5, 'enough operations succeeded for the comparison to mean something');
  },
);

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
