import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { decidePower } from '../../../dist/policy/eqp/controller.js';

const STATES = { a: 'active', w: 'waking', l: 'leaving', s: 'standby', f: 'failed' };

/** One letter a server, whose id is its place. At the default target, each sustains 66.7 requests a second. */
function seen(letters, arrivalsPerSecond, { waitSeconds = 0.01, periodEnded = true, ...each } = {}) {
  const servers = [...letters].map((letter, index) => ({
    id: String(index),
    state: STATES[letter],
    requests: each.requests?.[index],
    serviceSeconds: each.serviceSeconds?.[index],
  }));
  const sample = { arrivalsPerSecond, waitSeconds, serviceSeconds: 0.01, arrivalCv: 1, serviceCv: 1 };
  return { servers, sample, periodEnded };
}

const change = (...args) => (({ wake, standby }) => ({ wake, standby }))(decidePower(...args));
const NOTHING = { wake: [], standby: [] };

t.test('five servers grow to ten for 475 requests a second, and settle at eight', async (t) => {
  t.equal(decidePower(seen('aaaaasssssss', 475)).wake.length, 5);
  t.equal(decidePower(seen('aaaaaaaaaass', 475)).standby.length, 2);
  t.same(change(seen('aaaaaaaassss', 475)), NOTHING);
});

t.test('it shrinks by half at most, busiest first, and not below the minimum', async (t) => {
  t.same(decidePower(seen('aaaa', 1, { requests: [5, 9, 1, 7] })).standby, ['1', '3']);
  t.equal(decidePower(seen('aaaa', 0), undefined, { minServers: 3 }).standby.length, 1);
  t.same(change(seen('asss', 0), undefined, { minServers: 0 }), NOTHING);
  t.equal(decidePower(seen('asss', 0, { periodEnded: false }), undefined, { minServers: 3 }).wake.length, 2);
});

t.test('within a period, only a broken SLA changes anything', async (t) => {
  const within = (letters, rate, waitSeconds) => seen(letters, rate, { waitSeconds, periodEnded: false });
  t.same(change(within('aaaa', 1, 0.001)), NOTHING);
  t.same(change(within('aass', 500, 0.029)), NOTHING);
  t.match(decidePower(within('aass', 100, 0.05)), { wake: ['2'], reason: /50.0 ms breaks the SLA/ });
  t.same(change(within('aaws', 100, 0.05)), NOTHING, 'a server is on its way');
  t.match(decidePower(within('aaaa', 900, 0.05)).reason, 'no server is left to wake');
});

t.test('a leaving server is the first to be called back', async (t) => {
  t.same(decidePower(seen('assl', 80)).wake, ['3']);
});

t.test('a server that dies, or does not wake, is replaced once', async (t) => {
  const woken = decidePower(seen('asss', 80));
  t.same(woken.wake, ['1']);
  const replaced = decidePower(seen('afss', 80, { periodEnded: false }), woken.state);
  t.match(replaced, { wake: ['2'], reason: /1 failed/ });
  t.same(change(seen('afws', 80, { periodEnded: false }), replaced.state), NOTHING);
});

t.test('of unequal servers, the fewest that cover the load stay on', async (t) => {
  const serviceSeconds = [0.01, 0.01, 0.01, 0.001];
  t.same(change(seen('aaas', 190, { serviceSeconds })), { wake: ['3'], standby: [] });
  const { standby } = decidePower(seen('aaaa', 190, { serviceSeconds }));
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
      const { wake, standby, state: next } = decidePower(seen(letters, rate, rest), state, { minServers });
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
