import assert from 'node:assert/strict';
import { join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { MAX_COMMIT_BYTES, MAX_COMMIT_GUARDS, MAX_COMMIT_WRITES } from '../../../dist/mds/store/contract.js';
import { AFTER_ALL_KEYS, MAX_KEY_LENGTH } from '../../../dist/mds/store/limits.js';
import { startEtcd, startPostgres } from '../../support/databases.js';
import { everything, increment, inOtherProcess, item, open, temporaryDirectory, until } from './support.js';

const times = (count, make) => Array.from({ length: count }, (_, index) => make(index));

/** Each function starts its engine's server, and returns a function that gives the URL of a new store. */
const ENGINES = {
  sqlite: (t) => () => `sqlite:${join(temporaryDirectory(t), 'meta.db')}`,
  async etcd(t) {
    const etcd = await startEtcd();
    t.teardown(etcd.stop);
    let stores = 0;
    return () => `${etcd.url}/store${++stores}`;
  },
  async postgres(t) {
    // The engine must not lean on the defaults of these.
    const settings = { default_transaction_isolation: 'repeatable read', standard_conforming_strings: 'off' };
    const postgres = await startPostgres({ settings });
    t.teardown(postgres.stop);
    return postgres.newDatabase;
  },
};

const key = fc.string({ unit: fc.constantFrom(..."\x01'\\a\x7f\x80\xff"), minLength: 1, maxLength: 2 });
const value = fc.option(
  fc.uint8Array({ minLength: 1, maxLength: 4 }).map((bytes) => Buffer.from(bytes)),
  { nil: undefined, freq: 3 },
);
const step = fc.record({
  guards: fc.array(fc.record({ key, value, truthful: fc.nat(3) }), { maxLength: 3 }),
  writes: fc.uniqueArray(fc.record({ key, value }), { selector: (write) => write.key, maxLength: 6 }),
  range: fc.tuple(fc.oneof(key, fc.constant('')), fc.oneof(key, fc.constantFrom('', AFTER_ALL_KEYS)), fc.nat(12)),
  probe: key,
});

const CONTRACT = {
  async 'behaves like a sorted map, seen from another connection'(t, url) {
    const [writer, reader] = await Promise.all([open(t, url), open(t, url)]);
    const model = new Map();
    const outcomes = new Set();
    for (const { guards: drawn, writes, range, probe } of fc.sample(step, { seed: 1, numRuns: 150 })) {
      const guards = drawn.map(({ key, value, truthful }) => ({ key, value: truthful ? model.get(key) : value }));
      const holds = guards.every(({ key, value }) => model.get(key)?.toString('hex') === value?.toString('hex'));
      assert.equal(await writer.commit(guards, writes), holds);
      outcomes.add(holds);
      if (holds) {
        for (const { key, value } of writes) {
          if (value) model.set(key, value);
          else model.delete(key);
        }
      }
      const [from, to, limit] = range;
      const keys = [...model.keys()].filter((key) => from <= key && key < to).sort();
      const expected = keys.slice(0, limit).map((key) => ({ key, value: model.get(key) }));
      assert.deepEqual(await reader.scan(from, to, limit), expected);
      assert.deepEqual(await reader.get(probe), model.get(probe));
    }
    t.equal(outcomes.size, 2, 'guards both held and failed');
  },

  async 'takes commits up to the limits and refuses the rest'(t, url) {
    const store = await open(t, url);
    const longKey = (index) => String(index).padEnd(MAX_KEY_LENGTH, '\xff');
    const guards = times(MAX_COMMIT_GUARDS, (index) => item(longKey(index)));
    const valueBytes = Math.floor(MAX_COMMIT_BYTES / MAX_COMMIT_WRITES) - 2 * MAX_KEY_LENGTH;
    const writes = times(MAX_COMMIT_WRITES, (index) => item(longKey(index), 'v'.repeat(valueBytes)));
    t.ok(await store.commit(guards, writes));
    for (const key of 'abcde') t.ok(await store.commit([], [item(key, key.repeat(MAX_COMMIT_BYTES - 1))]));
    for (const [guards, writes, message] of [
      [[], times(MAX_COMMIT_WRITES + 1, (index) => item(`k${index}`, 1)), /121 writes/],
      [times(MAX_COMMIT_GUARDS + 1, (index) => item(`k${index}`)), [], /121 guards/],
      [[], [item('k', 'v'.repeat(MAX_COMMIT_BYTES))], /bytes is over/],
      [[], [item('k', 1), item('k')], /twice/],
      [[], [item('k', '')], /empty/],
      ...['', 'a\0', '\u0100', `${longKey(0)}x`].map((key) => [[], [item(key, 1)], /code points/]),
    ]) {
      await t.rejects(store.commit(guards, writes), { code: 'EINVAL', message });
    }
    t.equal((await everything(store)).length, MAX_COMMIT_WRITES + 5);
  },

  async 'loses no update when processes race'(t, url) {
    const others = times(2, () => inOtherProcess(t, url, 'increment', 60).result);
    const store = await open(t, url);
    await until(() => store.get('counter'));
    await Promise.all(times(10, () => increment(store, 'counter')));
    t.same(await Promise.all(others), [0, 0]);
    t.equal(String(await store.get('counter')), '130');
  },

  async 'lets one win when each has a guard on the key that the other writes'(t, url) {
    const [a, b] = await Promise.all([open(t, url), open(t, url)]);
    // Shared keys in opposite orders invite a deadlock, and take long enough for the two to overlap.
    const padding = (side) => times(30, (index) => item(`${side}/${index}`, 1));
    for (let iteration = 0; iteration < 45; iteration++) {
      const x = `x${iteration}`;
      const y = `y${iteration}`;
      const before = iteration % 2 ? 'old' : undefined;
      const [first, second] = iteration % 3 ? [padding('a'), padding('b')] : [padding('c'), padding('c').reverse()];
      await a.commit([], [item(x, before), item(y, before)]);
      const won = await Promise.all([
        a.commit([item(x, before)], [...first, item(y, 'new')]),
        b.commit([item(y, before)], [...second, item(x, 'new')]),
      ]);
      assert.deepEqual(won.sort(), [false, true], `iteration ${iteration}`);
    }
    t.pass('one winner in every iteration');
  },

  async 'gives a snapshot of one instant, while commits go on'(t, url) {
    const [writer, reader] = await Promise.all([open(t, url), open(t, url)]);
    const keys = times(2500, (index) => `k${10_000 + index}`);
    for (let at = 0; at < keys.length; at += 100)
      await writer.commit(
        [],
        keys.slice(at, at + 100).map((key) => item(key, 'old')),
      );
    const seen = [];
    for await (const page of reader.snapshot()) {
      seen.push(...page.map(({ key, value }) => `${key}=${value}`));
      await writer.commit([], [item(keys[0], 'new'), item(keys.at(-2)), item(keys.at(-1), 'new'), item('z', 'new')]);
    }
    t.same(
      seen,
      keys.map((key) => `${key}=old`),
    );
  },

  async 'keeps whole, acknowledged commits when the writer is killed'(t, url) {
    const { child, result } = inOtherProcess(t, url, 'announce', 100_000);
    let acknowledged = 0;
    child.on('message', (iteration) => {
      acknowledged = iteration;
      if (acknowledged >= 20) child.kill('SIGKILL');
    });
    t.equal(await result, 'SIGKILL');
    const iterations = (await everything(await open(t, url))).map(({ value }) => Number(value));
    t.same(iterations, Array(20).fill(iterations[0]));
    t.ok(iterations[0] >= acknowledged);
  },

  async 'finishes its calls when closed, and refuses later ones'(t, url) {
    const store = await open(t, url);
    t.equal(store.networked, !url.startsWith('sqlite:'));
    const calls = [...times(20, (index) => store.commit([], [item(`k${index}`, 1)])), store.sync(), store.sync()];
    await Promise.all([...calls, store.close(), store.close()]);
    for (const call of [store.get('k'), store.scan('a', 'b', 1), store.commit([], []), store.sync()]) {
      await t.rejects(call, { code: 'EBADF' });
    }
    t.equal((await everything(await open(t, url))).length, 20);
  },
};

for (const [engine, start] of Object.entries(ENGINES)) {
  await t.test(engine, async (t) => {
    const newUrl = await start(t);
    for (const [name, check] of Object.entries(CONTRACT)) await t.test(name, async (t) => check(t, await newUrl()));
  });
}
