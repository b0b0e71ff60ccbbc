import fc from 'fast-check';
import t from 'tap';
import { allocate, queueWeights, shareOnServer, totalOf } from '../../../dist/policy/dam/allocation.js';

const serversOf = (...pairs) => pairs.map(([hdd, ssd]) => ({ hdd, ssd }));
const usersOf = (ratios) => ratios.map((hitRatio, id) => ({ id, hitRatio }));
const pair = ({ hdd, ssd }) => [hdd, ssd].map((value) => Number(value.toFixed(1)));
const totals = (servers, ratios, expected) => allocate(servers, usersOf(ratios), expected).map(pair).join(' ');
const TWO = serversOf([800, 1500], [1000, 2000]);

t.test("the paper's experiment on three servers", async (t) => {
  const servers = serversOf([1000, 2000], [500, 600], [1500, 1600]);
  t.equal(totals(servers, [0.5], 3), '1000,1000');
  t.equal(totals(servers, [0.5, 0.9], 3), '1166.7,1166.7 181.5,1633.3');
  t.equal(totals(servers, [0.5, 0.9, 0.8], 3), '1166.7,1166.7 181.5,1633.3 350,1400');
});

t.test("the paper's experiments on two servers", async (t) => {
  t.equal(totals(TWO, [0.4], 3), '600,400');
  t.equal(totals(TWO, [0.4, 0.5], 3), '600,400 600,600');
  t.equal(totals(TWO, [0.4, 0.5, 0.9], 3), '812.3,541.5 812.3,812.3 175.5,1579.4');
  t.same(pair(shareOnServer(allocate(TWO, usersOf([0.4, 0.5, 0.9]))[2], TWO[0], totalOf(TWO))), [78, 676.9]);
  t.equal(totals(TWO, [0.4, 0.9], 2), '1340.4,893.6 289.6,2606.4');
});

t.test('the example of section 3.4, which as printed hands out more than there is', async (t) => {
  t.equal(totals(serversOf([1500, 2100]), [0.5, 0.9, 0.8], 3), '583.3,583.3 90.7,816.7 175,700');
});

t.test('edge cases and invalid input', async (t) => {
  t.equal(totals(TWO, []), '');
  t.equal(totals(TWO, [0, 1]), '1800,0 0,3500');
  t.equal(totals(serversOf([0, 900]), [0, 0.5, 1]), '0,300 0,300 0,300', 'one class takes all traffic');
  t.equal(totals([], [0.5]), '0,0');
  t.equal(totals(TWO, [0.4, 0.9], 1), totals(TWO, [0.4, 0.9], 2), 'more users than expected');
  t.throws(() => totals(TWO, [NaN]), /hit ratio/);
  t.throws(() => totals(serversOf([-1, 5]), [0.5]), /capacity/);
});

t.test('queue weights follow the allotments, and none is 0', async (t) => {
  const weights = queueWeights(allocate(TWO, usersOf([0.4, 0.9])), 'ssd');
  t.equal((weights.get(1) / weights.get(0)).toFixed(2), (2606.4 / 893.6).toFixed(2));
  t.ok(queueWeights(allocate(TWO, usersOf([0, 1])), 'ssd').get(0) > 0);
  t.same([...queueWeights(allocate(TWO, usersOf([1, 1])), 'hdd').values()], [1, 1]);
});

const SLACK = 1 + 1e-9;
const RESOURCES = ['hdd', 'ssd'];
const size = fc.integer({ min: 1, max: 100_000 });
const orNone = fc.oneof(size, fc.constant(0));
const scenario = fc
  .record({
    first: fc.record({ hdd: size, ssd: size }),
    others: fc.array(fc.record({ hdd: orNone, ssd: orNone }), { maxLength: 5 }),
    percents: fc.array(fc.nat(100), { minLength: 1, maxLength: 10 }),
    absent: fc.nat(3),
  })
  .map(({ first, others, percents, absent }) => {
    const servers = [first, ...others];
    const users = usersOf(percents.map((percent) => percent / 100));
    const n = users.length + absent;
    const steps = users.map((_, index) => allocate(servers, users.slice(0, index + 1), n));
    return { servers, capacity: totalOf(servers), users, n, steps };
  });

/** The operations a second that a user could do with a bundle. */
function utility({ hitRatio }, { hdd, ssd }) {
  return Math.min(hitRatio < 1 ? hdd / (1 - hitRatio) : Infinity, hitRatio > 0 ? ssd / hitRatio : Infinity);
}

function atEveryStep(name, holds) {
  const property = fc.property(scenario, (all) => all.steps.every((step, index) => holds(step, all, index)));
  t.test(name, async (t) => t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 300 })));
}

atEveryStep('sharing incentive: nobody does worse than with 1/n of everything', (step, { users, capacity, n }) =>
  step.every((own, i) => utility(users[i], own) * SLACK >= utility(users[i], capacity) / n),
);

atEveryStep(
  'dynamic envy-freeness: only an earlier user who has gained nothing since is envied',
  (step, { users, steps }) =>
    step.every((own, i) =>
      step.every(
        (other, j) =>
          utility(users[i], other) <= utility(users[i], own) * SLACK ||
          (j < i && other.dominantShare <= steps[i - 1][j].dominantShare * SLACK),
      ),
    ),
);

atEveryStep('dynamic Pareto optimality: k users use exactly k/n of some resource', (step, { capacity, n }) => {
  const used = Math.max(...RESOURCES.map((resource) => totalOf(step)[resource] / capacity[resource]));
  return Math.abs(used - step.length / n) < 1e-9;
});

atEveryStep('nothing is wasted: an allotment has the hit ratio of its user', (step, { users }) =>
  step.every(({ hdd, ssd }, i) => Math.abs(ssd / (hdd + ssd) - users[i].hitRatio) < 1e-9),
);

atEveryStep('no share falls on an arrival', (step, { steps }, index) =>
  (steps[index - 1] ?? []).every((before, i) => step[i].hdd >= before.hdd && step[i].ssd >= before.ssd),
);

atEveryStep('no server is over capacity', (step, { servers, capacity }) =>
  servers.every((server) => {
    const used = totalOf(step.map((own) => shareOnServer(own, server, capacity)));
    return RESOURCES.every((resource) => used[resource] <= server[resource] * SLACK);
  }),
);
