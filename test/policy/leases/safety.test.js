// For a long run: MOTLEY_SEED=7 MOTLEY_RUNS=300 node test/policy/leases/safety.test.js
// Each run has the next seed, so the seed in a failure's message repeats it with MOTLEY_RUNS=1.
import t from 'tap';
import { randomRun } from './random-run.js';
import { ROOMY } from './world.js';

const { MOTLEY_SEED = 1, MOTLEY_RUNS = 3 } = process.env;
const seeds = Array.from({ length: Number(MOTLEY_RUNS) }, (_, index) => Number(MOTLEY_SEED) + index);
const SECONDS = 60;
const EVENTS = [
  ...['accessHits', 'sharedHits', 'changes', 'delayedChanges', 'recalledChanges', 'contendedCalls'],
  ...['recalls', 'timeouts', 'evictedLeases', 'forgottenLeases', 'evictions', 'restarts', 'handovers'],
];

const totals = {};
function check(t, options) {
  const found = seeds.flatMap((seed) => {
    const { checker, counts } = randomRun({ seed, seconds: SECONDS, ...options });
    for (const [event, count] of Object.entries(counts)) totals[event] = (totals[event] ?? 0) + count;
    return Object.entries(checker.violations);
  });
  t.same(found, []);
}

t.test('the invariants hold through all faults while the tables overflow', async (t) => check(t, {}));

t.test('the invariants hold through all faults with three servers and room for every lease', async (t) =>
  check(t, { ...ROOMY, servers: 3 }),
);

t.test('the invariants hold when calls end their own exclusive leases', async (t) =>
  check(t, { ...ROOMY, lowers: true }),
);

t.test('the runs have covered every part of the protocol', async (t) => {
  for (const event of EVENTS) t.ok(totals[event] > 0, `${event}: ${totals[event]}`);
});
