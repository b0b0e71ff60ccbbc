import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import t from 'tap';
import { median } from '../../../dist/policy/numbers.js';
import { simulateAnu } from '../../../dist/tools/sim/anu/experiment.js';
import { PAPER_SETUP } from '../../../dist/tools/sim/anu/workload.js';
import { motley, motleyJson } from '../../support/command.js';

const byName = ({ policies }) => Object.fromEntries(policies.map((run) => [run.policy, run]));

t.test("the paper's experiment, over 20 seeds", async (t) => {
  const result = await motleyJson(['sim', 'anu']);
  const { anu, ...rivals } = byName(result);
  t.equal(result.setup.seeds.length, 20);
  t.ok(Math.abs(median(result.runs.map(({ requests }) => requests)) / 73_614 - 1) < 0.1, 'about as many requests');
  t.ok(anu.versusPrescient > 1 && anu.versusPrescient <= 1.25);
  t.ok(anu.moves <= 63 && anu.moves < rivals['virtual-processors'].moves);
  for (const fixed of ['simple-randomization', 'round-robin']) {
    t.ok(rivals[fixed].moves === 0 && rivals[fixed].versusPrescient > 100, fixed);
  }
});

t.test('under a heavy load, no queue runs away', async (t) => {
  t.ok(byName(simulateAnu({ ...PAPER_SETUP, load: 0.7 }, [1, 2, 3, 4, 5, 6, 7])).anu.worstVersusPrescient < 10);
});

t.test('50 servers and 5,000 file sets', async (t) => {
  t.ok(byName(simulateAnu({ ...PAPER_SETUP, servers: 50, fileSets: 5000, rounds: 60 }, [1])).anu.versusPrescient < 1.5);
});

t.test('the seed decides the result', async (t) => {
  const run = (seed) => simulateAnu({ ...PAPER_SETUP, rounds: 10 }, [seed]).policies;
  t.same(run(1), run(1));
  t.notSame(run(1), run(2));
});

t.test('a page with plots, also for the smallest cluster', async (t) => {
  const page = join(t.testdir(), 'anu.html');
  const { stdout } = await motley([...'sim anu --servers 1 --filesets 1 --rounds 2 --seeds 1 --html'.split(' '), page]);
  t.match(stdout, /^Simulated[^]*anu .* 1\.00x/);
  t.equal(readFileSync(page, 'utf8').match(/<figcaption>/g).length, 3);
  t.notMatch(readFileSync(page, 'utf8'), 'NaN');
});

t.test('an impossible load is refused', async (t) => {
  t.match(await motley(['sim', 'anu', '--load', '50']), { status: 2, stderr: /not from 0.01 to 0.99/ });
});
