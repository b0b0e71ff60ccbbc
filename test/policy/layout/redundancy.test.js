import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { copySets, instantiateLayout } from '../../../dist/policy/layout/file-layout.js';
import { stripeOn } from '../../../dist/policy/layout/layout.js';
import { assessRisk, planRepair, serverHealthOf } from '../../../dist/policy/layout/redundancy.js';

const IDS = ['a1', 'a2', 'b1', 'b2', 'c1'];
const DEAD = { alive: false, downSinceMs: 0 };
const STATES = {
  up: {},
  dead: DEAD,
  away: { alive: false, downSinceMs: 200 },
  held: { ...DEAD, held: true },
  full: { freeBytes: 0 },
  draining: { duty: 'draining' },
};

/** A server's first letter is its machine. */
function health(states = {}) {
  const usual = { alive: true, duty: 'active', downSinceMs: null, held: false, rebuilding: false, freeBytes: 1 << 30 };
  return serverHealthOf(
    IDS.map((id) => ({ id, machine: id[0], ...usual, ...STATES[states[id] ?? 'up'] })),
    100,
  );
}

function written(servers, copies = servers.length) {
  const layout = instantiateLayout([{ start: 0, stripes: [stripeOn(servers, 4096)] }], copies, 1, '');
  for (const object of layout.objects) object.written = true;
  return layout;
}

const plan = (layout, states, more) =>
  planRepair(layout, health(states), { firstId: 100, choose: ([first]) => first, ...more });
const serversAfter = (...args) => plan(...args).layout.objects.map(({ server }) => server);

t.test('a plan copies from intact copies to servers that can take them, and drops no last copy', async (t) => {
  const states = fc.record(
    Object.fromEntries(IDS.map((id) => [id, fc.constantFrom('up', 'up', ...Object.keys(STATES))])),
  );
  const cases = fc.tuple(fc.shuffledSubarray(IDS, { minLength: 1, maxLength: 3 }), states, fc.nat(5));
  let refilled = 0;
  for (const [servers, state, staleAt] of fc.sample(cases, { seed: 1, numRuns: 2000 })) {
    const layout = written(servers);
    if (servers.length > 1 && staleAt < servers.length) layout.objects[staleAt].stale = true;
    const { layout: after, refills } = plan(layout, state);
    const [set] = copySets(after);
    assert.equal(new Set(set.map(({ server }) => server)).size, servers.length);
    for (const copy of set) assert.ok(layout.objects.includes(copy) || refills.some(({ target }) => target === copy));
    for (const { target, sources } of refills) {
      assert.ok(sources.length > 0 && sources.every(({ stale, server }) => !stale && health(state).get(server).up));
      assert.ok(state[target.server] === 'up' || (state[target.server] === 'full' && target.id < 100));
      refilled++;
    }
  }
  t.ok(refilled > 500);
});

t.test('a plan puts new copies on the right servers', async (t) => {
  t.same(serversAfter(written(['a1', 'b1']), { b1: 'dead' }), ['a1', 'b2'], 'to another machine');
  for (const b1 of ['away', 'held'])
    t.same(serversAfter(written(['a1', 'b1']), { b1 }), ['a1', 'b1'], `a copy stays on a server that is ${b1}`);
  t.same(serversAfter(written(['a1', 'a2'])), ['a1', 'b1'], 'copies on one machine are separated');
  t.same(serversAfter(written(['a1'], 3)), ['a1', 'b1', 'c1'], 'as many as are wanted');
  const named = new Set(['a1', 'a2']);
  t.same(
    serversAfter(written(['a1', 'a2']), {}, { named }),
    ['a1', 'a2'],
    'copies do not leave the named servers merely to be on separate machines',
  );
  t.same(
    serversAfter(written(['a1', 'a2']), { a2: 'dead' }, { named }),
    ['a1', 'b1'],
    'a copy goes to an unnamed server if it would otherwise be missing',
  );
  t.match(plan(written(['a1']), { a1: 'dead' }), { refills: { length: 0 }, stuck: [{ lacking: 'source' }] });
});

t.test("a file's risk follows the state of its servers", async (t) => {
  const risk = (servers, states) => assessRisk(written(servers), 100, health(states));
  t.same(risk(['a1', 'b1']), { unreadable: false, shortOfCopies: false, onOneMachine: false, fewestCopies: 2 });
  t.match(risk(['a1', 'b1', 'c1'], { b1: 'away' }), { unreadable: false, shortOfCopies: true, fewestCopies: 2 });
  t.match(risk(['a1', 'b1'], { a1: 'away', b1: 'held' }), { unreadable: true, shortOfCopies: false });
  t.match(risk(['a1', 'a2']), { onOneMachine: true });
  t.match(
    assessRisk(written(['a1']), 0, health({ a1: 'dead' })),
    { unreadable: false },
    'an empty file needs no server',
  );
});
