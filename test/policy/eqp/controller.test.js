import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { decidePower } from '../../../dist/policy/eqp/controller.js';

const STATES = { a: 'active', w: 'waking', l: 'leaving', s: 'standby', f: 'failed' };

/**
 * Builds an observation with one server for each letter of `STATES`, whose id is its position.
 * At the default target, each server sustains 66.7 requests a second.
 */
function observe(letters, arrivalsPerSecond, { waitSeconds = 0.01, periodEnded = true, ...each } = {}) {
  const servers = [...letters].map((letter, index) => ({
    id: String(index),
    state: STATES[letter],
    requests: each.requests?.[index],
    serviceSeconds: each.serviceSeconds?.[index],
  }));
  const sample = { arrivalsPerSecond, waitSeconds, serviceSeconds: 0.01, arrivalCv: 1, serviceCv: 1 };
  return { servers, sample, periodEnded };
}

function change(...args) {
  const { wake, standby } = decidePower(...args);
  return { wake, standby };
}

const NOTHING = { wake: [], standby: [] };

t.test('five servers grow to ten for 475 requests a second, and then shrink to eight', async (t) => {
  t.equal(decidePower(observe('aaaaasssssss', 475)).wake.length, 5);
  t.equal(decidePower(observe('aaaaaaaaaass', 475)).standby.length, 2);
  t.same(change(observe('aaaaaaaassss', 475)), NOTHING);
});

t.test('it shrinks by half at most, busiest first, and not below the minimum', async (t) => {
  t.same(decidePower(observe('aaaa', 1, { requests: [5, 9, 1, 7] })).standby, ['1', '3']);
  t.equal(decidePower(observe('aaaa', 0), undefined, { minServers: 3 }).standby.length, 1);
  t.same(change(observe('asss', 0), undefined, { minServers: 0 }), NOTHING);
  t.equal(decidePower(observe('asss', 0, { periodEnded: false }), undefined, { minServers: 3 }).wake.length, 2);
});

t.test('within a period, only a broken SLA changes anything', async (t) => {
  const within = (letters, rate, waitSeconds) => observe(letters, rate, { waitSeconds, periodEnded: false });
  t.same(change(within('aaaa', 1, 0.001)), NOTHING);
  t.same(change(within('aass', 500, 0.029)), NOTHING);
  t.match(decidePower(within('aass', 100, 0.05)), { wake: ['2'], reason: /50.0 ms breaks the SLA/ });
  t.same(change(within('aaws', 100, 0.05)), NOTHING, 'a server is on its way');
  t.match(decidePower(within('aaaa', 900, 0.05)).reason, 'no server is left to wake');
});

t.test('a leaving server is the first to be reactivated', async (t) => {
  t.same(decidePower(observe('assl', 80)).wake, ['3']);
});

t.test('a server that dies, or does not wake, is replaced once', async (t) => {
  const woken = decidePower(observe('asss', 80));
  t.same(woken.wake, ['1']);
  const replaced = decidePower(observe('afss', 80, { periodEnded: false }), woken.state);
  t.match(replaced, { wake: ['2'], reason: /1 failed/ });
  t.same(change(observe('afws', 80, { periodEnded: false }), replaced.state), NOTHING);
});

t.test('of unequal servers, the fewest that cover the load stay on', async (t) => {
  const serviceSeconds = [0.01, 0.01, 0.01, 0.001];
  t.same(change(observe('aaas', 190, { serviceSeconds })), { wake: ['3'], standby: [] });
  const { standby } = decidePower(observe('aaaa', 190, { serviceSeconds }));
  t.equal(standby.length, 2);
  t.notOk(standby.includes('3'));
});

t.test('any history gives orders that can be obeyed, and keeps the minimum', async (t) => {
  const step = fc.tuple(
    fc.stringMatching(/^[awlsf]{6}$/),
    fc.nat(600),
    fc.record({ waitSeconds: fc.nat(50).map((ms) => ms / 1000), periodEnded: fc.boolean() }),
  );
  const property = fc.property(fc.array(step), fc.integer({ min: 1, max: 4 }), (steps, minServers) => {
    let state;
    for (const [letters, rate, rest] of steps) {
      const before = structuredClone(state);
      const { wake, standby, state: next } = decidePower(observe(letters, rate, rest), state, { minServers });
      const count = (pattern) => letters.match(pattern)?.length ?? 0;
      assert.deepEqual(state, before);
      assert.ok(wake.every((id) => 'ls'.includes(letters[id])) && standby.every((id) => letters[id] === 'a'));
      assert.ok(standby.length <= count(/a/g) / 2);
      assert.ok(count(/[aw]/g) + wake.length - standby.length >= Math.min(minServers, count(/[^f]/g)));
      state = next;
    }
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 300 }));
});
