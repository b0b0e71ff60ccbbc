// Shows that the simulation can fail: without any one of the protocol's rules, it finds a violation.
import t from 'tap';
import { randomRun } from './random-run.js';
import { ROOMY } from './world.js';

const MAX_SEEDS = 30;

/** What goes wrong, the options that make it so, and the faults that bring it out. */
const CASES = [
  ['a restarted server has no grace period', { broken: 'grace' }, ['restartServer']],
  ['clocks drift by more than the limit', { drift: 0.3 }, ['freezeClient', 'dropConnection']],
  ['a call does not wait for its recalls', { broken: 'waitForRecalls' }, ['freezeClient']],
  ['a server drops the leases of a closed connection at once', { broken: 'termAfterClose' }, ['dropConnection']],
  ['a handover does not recall first', { broken: 'recallBeforeHandover' }, ['handOver']],
  ["a term outlasts the server's own lease", { broken: 'termWithinServerLease' }, ['isolateServer']],
  ['a client counts its term from the reply', { broken: 'termFromRequest' }, ['freezeClient']],
  ['a client is not told of the version that its own call has made', { broken: 'outdate' }, ['freezeClient']],
];

for (const [name, options, faults] of CASES) {
  t.test(`a stale read is found if ${name}`, async (t) => {
    const violations = (seed, more) => randomRun({ seed, seconds: 15, faults, ...ROOMY, ...more }).checker.violations;
    let seed = 1;
    while (seed <= MAX_SEEDS && !violations(seed, options).staleRead) seed++;
    t.ok(seed <= MAX_SEEDS, `seed ${seed} finds it`);
    t.same(violations(seed, {}), {}, 'with the rule, the same seed finds nothing');
  });
}

t.test('conflicting leases are found if a restarted server has no grace period', async (t) => {
  const { checker } = randomRun({ seconds: 30, faults: ['restartServer'], broken: 'grace', ...ROOMY });
  t.ok(checker.violations.conflict);
});
