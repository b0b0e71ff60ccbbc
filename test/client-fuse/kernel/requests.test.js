import assert from 'node:assert/strict';
import { closeSync } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import t from 'tap';
import { native } from '../../../dist/base/native.js';
import { connectClient } from '../../../dist/client-fuse/core/connect.js';
import { Driver } from '../../../dist/client-fuse/kernel/driver.js';
import { ROWS } from '../../../dist/client-fuse/kernel/opcodes.js';
import { startCluster } from '../../support/cluster.js';

const opcodeOf = (wanted) => Number(Object.entries(ROWS).find(([, { name }]) => name === wanted)[0]);
const UNANSWERED = [opcodeOf('forget'), opcodeOf('batch_forget'), 36];
const words = (...values) => Buffer.from(BigUint64Array.from(values, BigInt).buffer);

/** The driver, with this test in the place of the kernel. `ask` gives the reply's error and body. */
async function startDriver(t) {
  const cluster = await startCluster(t, ['--ssd', 1]);
  const defects = [];
  const log = { info() {}, warn() {}, error: ({ err }) => err && defects.push(err) };
  const client = await connectClient(cluster.dir, { log });
  const pair = new Int32Array(2);
  native.socketPair(pair);
  native.setNonblocking(pair[0]);
  const driver = new Driver(pair[1], client, {});
  t.teardown(async () => {
    driver.abort();
    closeSync(pair[0]);
    await client.close();
  });
  const chunk = Buffer.alloc(2 << 20);
  let [unique, received] = [0, Buffer.alloc(0)];
  const nextMessage = async () => {
    for (; received.length < 16 || received.length < received.readUInt32LE(0); await nextTurn())
      received = Buffer.concat([received, chunk.subarray(0, Math.max(0, native.read(pair[0], chunk)))]);
    const message = received.subarray(0, received.readUInt32LE(0));
    received = received.subarray(message.length);
    return message;
  };
  const ask = async (opcode, ino, body) => {
    const header = words(2 ** 32 * opcode + 40 + body.length, (unique += 2), ino, 0, process.pid);
    native.writev(pair[0], [header, body]);
    // A socket has no bounds between messages, so this one is taken before the next is sent.
    driver.context.device.drain();
    if (UNANSWERED.includes(opcode)) return undefined;
    for (let reply; (reply = await nextMessage());) {
      if (reply.readUInt32LE(8) === unique) return { errno: -reply.readInt32LE(4), body: reply.subarray(16) };
      assert.equal(reply.readUInt32LE(8), 0, 'any other message is a notification');
    }
  };
  return { ask, defects };
}

t.test('any request gets one answer, and reads nothing but its own bytes', async (t) => {
  const { ask, defects } = await startDriver(t);
  const create = (name) =>
    ask(opcodeOf('create'), 1, Buffer.concat([words(2 + 2 ** 32 * 0o100644, 0), Buffer.from(name)]));
  const ino = (await create('file\0')).body.readBigUInt64LE(0);
  await ask(opcodeOf('opendir'), 1, words(0));

  const word = fc.oneof(fc.nat(2), fc.nat(5000), fc.constantFrom(ino, 2n ** 53n, 2n ** 63n, 2n ** 64n - 1n));
  const tail = fc.oneof(
    fc.constantFrom('', 'file\0', 'a\0b\0', '..\0', 'user.x\0v', 'no end'),
    fc.string({ unit: 'binary-ascii' }),
  );
  // Without `release`, the handle stays good for the others.
  const opcodes = [...Object.keys(ROWS).map(Number), 0, 36, 99].filter((opcode) => opcode !== opcodeOf('release'));
  const request = fc.tuple(
    fc.constantFrom(...opcodes),
    fc.oneof(fc.constantFrom(1, ino), word),
    fc.array(word, { maxLength: 11, size: 'max' }),
    tail,
  );
  const errors = new Set();
  for (const [opcode, node, values, text] of fc.sample(request, { seed: 1, numRuns: 3000 })) {
    // It would wait for ever for a lock that an earlier request has taken.
    if (opcode === opcodeOf('setlkw')) continue;
    const reply = await ask(opcode, node, Buffer.concat([words(...values), Buffer.from(text)]));
    if (reply) assert.ok(reply.errno === 0 || (reply.errno > 0 && reply.errno < 134 && reply.body.length === 0));
    errors.add(reply?.errno);
  }
  t.same(defects, []);
  t.ok(errors.has(0) && errors.size > 6, 'the requests got past the first checks');
  t.match(await create('whole\0'), { errno: 0 });
  t.match(await create('who'), { errno: 22 }, 'the end of the earlier name is not used');
});
