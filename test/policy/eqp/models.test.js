import fc from 'fast-check';
import t from 'tap';
import { capacityOf, smallestCover } from '../../../dist/policy/eqp/cover.js';
import { allOnJoules, joules } from '../../../dist/policy/eqp/energy.js';
import { estimate, growWindow, LoadMeter, sampleOf } from '../../../dist/policy/eqp/load.js';
import { backlogRate, chooseModel, sustainableRate, variability } from '../../../dist/policy/eqp/queueing.js';
import { Random } from '../../../dist/policy/random.js';

const rateOf = (model, cvs) => sustainableRate(variability(model, cvs), 0.01, 0.02);

t.test('servers for 475 requests a second of 10 ms, at a wait of 20 ms', async (t) => {
  t.equal((475 / rateOf('M/M/1', { arrivalCv: 1, serviceCv: 1 })).toFixed(3), '7.125');
  t.equal((475 / rateOf('M/G/1', { arrivalCv: 1, serviceCv: 2 })).toFixed(4), '10.6875');
  t.equal((475 / rateOf('G/G/1', { arrivalCv: 3, serviceCv: 0.3 })).toFixed(3), '15.544');
});

t.test('growing from five servers adds the backlog', async (t) => {
  const rate = rateOf('M/M/1', {});
  const backlog = backlogRate(475, 5 * rate, 30, 10);
  t.equal(backlog.toFixed(2), '188.89');
  t.equal(((475 + backlog) / rate).toFixed(3), '9.958');
  t.equal(backlogRate(475, 8 * rate, 30, 10), 0);
});

t.test('the two rules differ only on bursty arrivals', async (t) => {
  const both = (arrivalCv, serviceCv) =>
    ['paper', 'arrivals'].map((rule) => chooseModel({ arrivalCv, serviceCv }, rule));
  t.same(both(1, 1), ['M/M/1', 'M/M/1']);
  t.same(both(1, 2), ['M/G/1', 'M/G/1']);
  t.same(both(3, 0.3), ['G/G/1', 'G/G/1']);
  t.same(both(3, 1), ['M/M/1', 'G/G/1']);
  t.same(both(3, 2), ['M/G/1', 'G/G/1']);
});

t.test('the LGRO estimator grows its window near the target wait, and resets it otherwise', async (t) => {
  let window = [];
  const next = (arrivalsPerSecond, waitSeconds) => {
    window = growWindow(window, { arrivalsPerSecond, waitSeconds }, 0.02);
    return Math.round(estimate(window).arrivalsPerSecond);
  };
  t.same([next(432, 0.02), next(465, 0.017), next(422, 0.023)], [432, 454, 438]);
  t.equal(next(900, 0.025), 900, 'a wait away from the target forgets the past');
  for (let count = 0; count < 1000; count++) next(500, 0.02);
  t.ok(window.length < 100, 'the window is bounded');
});

t.test('a meter on an M/M/1 queue finds its parameters, and the wait that the model predicts', async (t) => {
  const random = new Random(1);
  const meter = new LoadMeter();
  let now = 0;
  let freeAt = 0;
  for (let count = 0; count < 400_000; count++) {
    now += random.exponential(1 / rateOf('M/M/1', {}));
    const wait = Math.max(0, freeAt - now);
    const service = random.exponential(0.01);
    freeAt = now + wait + service;
    meter.recordArrival(now);
    meter.recordService(wait, service);
  }
  const sample = sampleOf([meter.take()], now);
  const expected = { arrivalsPerSecond: 66.67, serviceSeconds: 0.01, arrivalCv: 1, serviceCv: 1, waitSeconds: 0.02 };
  for (const [key, value] of Object.entries(expected)) t.ok(Math.abs(sample[key] / value - 1) < 0.05, key);
  t.same(sampleOf([meter.take()], 30), {
    arrivalsPerSecond: 0,
    serviceSeconds: 0,
    waitSeconds: 0,
    arrivalCv: 1,
    serviceCv: 1,
  });
});

t.test('no smaller set covers the load than the one chosen', async (t) => {
  const servers = fc.array(fc.record({ rate: fc.integer({ min: 1, max: 9 }) }), { maxLength: 7 });
  const property = fc.property(servers, fc.nat(40), fc.nat(3), (all, need, atLeast) => {
    const fits = (set) => set.length >= atLeast && capacityOf(set) >= need;
    const subsets = Array.from({ length: 2 ** all.length }, (_, bits) => all.filter((_, index) => (bits >> index) & 1));
    const chosen = smallestCover(all, need, atLeast);
    const fewest = Math.min(all.length, ...subsets.filter(fits).map(({ length }) => length));
    return chosen.length === fewest && fits(chosen) === fits(all);
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 500 }));
});

t.test("energy with the paper's figures", async (t) => {
  const usage = { busySeconds: 10, idleSeconds: 10, standbySeconds: 69, suspends: 1, resumes: 1 };
  t.equal(joules(usage), 600 + 402 + 276 + 4 + 519);
  t.equal(Math.round(allOnJoules(usage)), 600 + 3618);
});
