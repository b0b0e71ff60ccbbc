import assert from 'node:assert/strict';
import fc from 'fast-check';
import { pack } from 'msgpackr';
import t from 'tap';
import { clientCalls, clusterCalls, memberCalls } from '../../dist/wire/calls/cluster.js';
import { dataCalls } from '../../dist/wire/calls/data.js';
import { namespaceCalls } from '../../dist/wire/calls/metadata.js';
import { Connection } from '../../dist/wire/connection.js';
import { Handshake } from '../../dist/wire/handshake.js';
import { serve } from '../../dist/wire/service.js';
import { echoCalls, echoService, frame, identityOf } from './support.js';

/** Two connections joined in memory. `tamper` may change each frame that is sent after the handshake. */
async function connectedPair() {
  const pair = { tamper: (bytes) => bytes };
  const ends = [{}, {}];
  const close = (reason) => ends.forEach((end) => end.onClose?.(reason));
  const channelTo = (own, other) => ({
    start: (reader, onClose) => Object.assign(own, { reader, onClose }),
    send(buffers, onSent) {
      const bytes = pair.tamper(Buffer.concat(buffers), own === ends[0] ? 'request' : 'reply');
      onSent?.();
      queueMicrotask(() => {
        try {
          other.reader.push(bytes);
        } catch (error) {
          close(error.message);
        }
      });
    },
    setPaused() {},
    close,
  });
  pair.client = new Connection(channelTo(ends[0], ends[1]), { identity: identityOf('client'), expected: 'server' });
  pair.server = new Connection(channelTo(ends[1], ends[0]), { identity: identityOf('server'), service: echoService });
  await Promise.all([pair.client.ready, pair.server.ready]);
  return pair;
}

const mutations = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { minLength: 1, maxLength: 4 });
function mutated(bytes, changes) {
  const copy = Buffer.from(bytes);
  for (const [at, value] of changes) copy[at % copy.length] = value;
  return copy;
}

t.test('a damaged message ends its call or its connection, and no other', async (t) => {
  const bystander = await connectedPair();
  const damage = fc.oneof(
    mutations.map((changes) => (header) => mutated(header, changes)),
    fc.uint8Array({ maxLength: 40 }).map((bytes) => () => Buffer.from(bytes)),
    fc.array(fc.anything(), { maxLength: 4 }).map((message) => () => Buffer.from(pack(message))),
  );
  const outcomes = new Set();
  const property = fc.asyncProperty(fc.constantFrom('request', 'reply'), damage, async (victim, change) => {
    const pair = await connectedPair();
    pair.tamper = (bytes, kind) => (kind === victim ? frame(change(bytes.subarray(8))) : bytes);
    const outcome = pair.client.call(echoCalls, 'echo', { text: 'hello' }).then(
      ({ text }) => typeof text,
      ({ code }) => code,
    );
    await new Promise(setImmediate);
    pair.client.close('done');
    outcomes.add(await outcome);
    assert.deepEqual(await bystander.client.call(echoCalls, 'echo', { text: 'still' }), { text: 'still' });
  });
  await t.resolves(fc.assert(property, { seed: 3, numRuns: 1500 }));
  t.same([...outcomes].sort(), ['EINVAL', 'ENOSYS', 'ERETRY', 'string']);
});

t.test('a header that promises huge contents is refused without allocating memory for them', async (t) => {
  const huge = [0xdd, 0xdf, 0xdb, 0xc6, 0xc9].map((type) => Buffer.from([type, 0x01, 0xff, 0xff, 0xff]));
  for (const header of huge) {
    const pair = await connectedPair();
    pair.tamper = () => frame(Buffer.concat(Array(12).fill(header)));
    const before = process.resourceUsage().maxRSS;
    await t.rejects(pair.client.call(echoCalls, 'echo', { text: '' }), { code: 'ERETRY' });
    t.ok(process.resourceUsage().maxRSS - before < 100_000, 'the peak has grown by under 100 MB');
  }
});

t.test('arguments of any shape reach a handler only if they are valid', async (t) => {
  const table = { ...clientCalls, ...clusterCalls, ...memberCalls, ...dataCalls, ...namespaceCalls };
  const service = serve(table, Object.fromEntries(Object.keys(table).map((name) => [name, (args) => args])));
  const names = fc.constantFrom(...Object.keys(table), '__proto__', 'constructor', 'toString');
  const key = fc.constantFrom('ino', 'name', 'once', 'slot', 'limit', 'after', 'knownEpoch', 'lock', '__proto__');
  const property = fc.property(names, fc.anything({ key, withBigInt: true, withTypedArray: true }), (name, args) => {
    try {
      const given = service(name, args, {});
      assert.ok(table[name].args.safeParse(given).success);
    } catch (error) {
      assert.equal(error.code, Object.hasOwn(table, name) ? 'EINVAL' : 'ENOSYS');
    }
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 4, numRuns: 3000 }));
});

t.test('no damaged or replayed answer to the greeting is accepted', async (t) => {
  const begin = () => {
    const sent = [];
    const listener = new Handshake(identityOf('server'), undefined, (text) => sent.push(text));
    listener.start();
    new Handshake(identityOf('client'), 'server', (text) => sent.push(text)).receive(sent[0]);
    return { listener, answer: sent[1] };
  };
  const admitted = (listener, answer) => {
    try {
      return listener.receive(answer);
    } catch {
      // The handshake refuses by throwing, and the reason does not matter here.
      return undefined;
    }
  };
  const { listener, answer } = begin();
  t.equal(admitted(listener, answer), 'client');
  t.equal(admitted(begin().listener, answer), undefined, 'an answer fits only its own greeting');
  const property = fc.property(mutations, (changes) => {
    const { listener, answer } = begin();
    const damaged = mutated(answer, changes).toString();
    return admitted(listener, damaged) === (damaged === answer ? 'client' : undefined);
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 5, numRuns: 500 }));
});
