import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { addServer, createMap, rescale, shares } from '../../../dist/policy/anu/map.js';
import { tune } from '../../../dist/policy/anu/tuning.js';
import { median, sum } from '../../../dist/policy/numbers.js';
import { ClosedLoop } from './closed-loop.js';

const IDS = ['a', 'b', 'c', 'd'];
const equal = createMap(IDS);
const SEEDS = [1, 2, 3, 4, 5, 6, 7];
const movesIn = (periods) => sum(periods, ({ moves }) => moves);

/** Latencies in milliseconds, in the order of IDS. */
function reports(latencies, requests = 1000) {
  return new Map(latencies.map((ms, index) => [IDS[index], { requests, meanLatencySeconds: ms / 1000 }]));
}

function after(history, map = equal) {
  return history.reduce((last, period) => tune(last.map, period, last.state), { map });
}

t.test('the mean is weighted by requests', async (t) => {
  const period = new Map([...reports([10, 10], 300), ...reports([30], 100)]);
  t.ok(Math.abs(tune(equal, period).meanLatencySeconds - 0.015) < 1e-12);
});

t.test('only an overloaded server shrinks, and quicker servers take more of its share', async (t) => {
  const { map, changed, reason } = tune(equal, reports([500, 5, 10, 20]));
  const { a, b, c, d } = Object.fromEntries(shares(map));
  t.ok(changed);
  t.ok(a < 0.25 && b > c && c > d && d > 0.25);
  t.match(reason, 'a is overloaded at 500.0 ms');
});

t.test('nothing moves without cause', async (t) => {
  const cases = {
    'no reports': new Map(),
    'no requests': reports([NaN, NaN, NaN, NaN], 0),
    'a few slow requests': reports([900, 1, 1, 1], 5),
    'unequal, but all fast': reports([1.9, 0.01, 0.01, 0.01]),
    'all slow alike': reports([100, 110, 90, 105]),
    'a slow server that is not a member': new Map([
      ...reports([5, 5, 5, 5]),
      ['z', { requests: 1000, meanLatencySeconds: 9 }],
    ]),
  };
  for (const [name, period] of Object.entries(cases)) t.equal(after(Array(30).fill(period)).map, equal, name);
});

t.test('a server whose latency falls is left alone, unless the delegate is new', async (t) => {
  const falling = reports([500, 5, 5, 5]);
  const { state } = tune(equal, reports([900, 900, 900, 900]));
  t.notOk(tune(equal, falling, state).changed);
  t.ok(tune(equal, falling).changed);
});

t.test('a mild overload must last two periods', async (t) => {
  const calm = reports([10, 10, 10]);
  const mild = reports([30, 10, 10]);
  t.equal(after([calm, mild, calm, mild, calm]).map, equal);
  t.ok(after([calm, mild, mild]).changed);
});

t.test('a server with most of the requests can be overloaded', async (t) => {
  t.ok(tune(equal, new Map([...reports([5, 5, 5, 5], 100), ...reports([100], 5000)])).changed);
});

t.test('a server without a share is reported, and tried again if the others are slow', async (t) => {
  const without = rescale(equal, new Map(['a', 'b', 'c'].map((id) => [id, 1])));
  t.same(after(Array(9).fill(reports([1, 1, 1])), without).idle, ['d']);
  t.same(after(Array(9).fill(reports([50, 50, 50])), without).idle, []);
});

t.test('any reports keep the members and leave the arguments as they were', async (t) => {
  const report = fc.record(
    { requests: fc.nat(5000), meanLatencySeconds: fc.oneof(fc.double(), fc.nat(50)) },
    { noNullPrototype: true },
  );
  const period = fc.dictionary(fc.constantFrom(...IDS, 'z'), report).map((all) => new Map(Object.entries(all)));
  const property = fc.property(fc.array(period, { minLength: 10, maxLength: 40 }), (history) => {
    let map = equal;
    let state;
    for (const one of history) {
      const before = structuredClone([map, one, state]);
      const result = tune(map, one, state);
      assert.deepEqual([map, one, state], before);
      assert.deepEqual([...shares(result.map).keys()].sort(), IDS);
      assert.ok(Math.abs(sum(shares(result.map).values()) - 1) < 1e-9);
      map = result.map;
      state = result.state;
    }
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 100 }));
});

t.test('under clients that wait, unequal servers halve their latency and moves die down', async (t) => {
  const runs = SEEDS.map((seed) => new ClosedLoop({ seed, speeds: [1, 3, 5, 7, 9] }).run(80));
  t.ok(median(runs.map((periods) => periods[15].meanLatencySeconds / periods[0].meanLatencySeconds)) < 0.5);
  for (const periods of runs) t.equal(movesIn(periods.slice(60)), 0);
});

t.test('an even cluster moves nothing, lightly loaded or saturated', async (t) => {
  for (const seed of [1, 2, 3]) {
    const speeds = [5, 5, 5, 5, 5];
    t.equal(movesIn(new ClosedLoop({ seed, speeds, clients: 2 }).run(20)), 0);
    t.equal(movesIn(new ClosedLoop({ seed, speeds, weights: Array(1000).fill(1) }).run(10)), 0);
  }
});

t.test('one hot file set is not passed around for ever', async (t) => {
  for (const seed of SEEDS) {
    const periods = new ClosedLoop({ seed, speeds: [5, 5, 5, 5, 5], weights: [1000, ...Array(49).fill(5)] }).run(100);
    t.equal(movesIn(periods.slice(40)), 0);
    t.match(periods.at(-1).reason, 'resting');
  }
});

t.test('tuning resumes from its rest when a server slows down or joins', async (t) => {
  const rested = () => {
    const loop = new ClosedLoop({ seed: 1, speeds: [1, 3, 5, 7, 9] });
    t.match(loop.run(40).at(-1).reason, 'resting');
    return loop;
  };
  const slowed = rested();
  slowed.speeds[4] = 1;
  const periods = slowed.run(40);
  t.ok(periods.at(-1).meanLatencySeconds < periods[0].meanLatencySeconds / 2);

  const joined = rested();
  joined.speeds.push(1);
  joined.map = addServer(joined.map, '5');
  joined.run(20);
  t.ok(shares(joined.map).get('5') < 1 / 12);
});
