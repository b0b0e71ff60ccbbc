import assert from 'node:assert/strict';
import { closeSync, constants } from 'node:fs';
import { setImmediate as nextTurn } from 'node:timers/promises';
import fc from 'fast-check';
import t from 'tap';
import { ERRNO } from '../../../dist/base/errno.js';
import { native } from '../../../dist/base/native.js';
import { connectClient } from '../../../dist/client-fuse/core/connect.js';
import { Driver } from '../../../dist/client-fuse/kernel/driver.js';
import { OPERATIONS } from '../../../dist/client-fuse/kernel/opcodes.js';
import { OPCODE } from '../../../dist/client-fuse/kernel/protocol/constants.js';
import { fuse_entry_out, fuse_in_header, fuse_out_header } from '../../../dist/client-fuse/kernel/protocol/structs.js';
import { startCluster } from '../../support/cluster.js';

const { O_RDWR, S_IFREG } = constants;
const UNANSWERED = [OPCODE.FORGET, OPCODE.BATCH_FORGET, OPCODE.INTERRUPT];
const UNKNOWN_OPCODE = 99;
const ROOT_INO = 1;
const HIGHEST_ERRNO = 133;

/** Encodes 64-bit words. */
const words = (...values) => Buffer.from(BigUint64Array.from(values, BigInt).buffer);

function requestHeader(opcode, unique, ino, bodyBytes) {
  const header = Buffer.alloc(fuse_in_header.sizeof);
  header.writeUInt32LE(header.length + bodyBytes, fuse_in_header.len);
  header.writeUInt32LE(opcode, fuse_in_header.opcode);
  header.writeBigUInt64LE(BigInt(unique), fuse_in_header.unique);
  header.writeBigUInt64LE(BigInt(ino), fuse_in_header.nodeid);
  header.writeUInt32LE(process.pid, fuse_in_header.pid);
  return header;
}

/**
 * Starts the driver on a socket, with this test in the place of the kernel. `send` returns the reply's errno and body.
 */
async function startDriver(t) {
  const cluster = await startCluster(t, ['--ssd', 1]);
  const defects = [];
  const log = {
    info() {},
    warn() {},
    // The driver logs an unexpected exception as `err`, and an ordinary failure as `reason`.
    error({ err }) {
      if (err) defects.push(err);
    },
  };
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
  let unique = 0;
  let received = Buffer.alloc(0);
  const hasWholeMessage = () =>
    received.length >= fuse_out_header.sizeof && received.length >= received.readUInt32LE(fuse_out_header.len);
  const nextMessage = async () => {
    while (!hasWholeMessage()) {
      const bytesRead = native.read(pair[0], chunk);
      if (bytesRead > 0) received = Buffer.concat([received, chunk.subarray(0, bytesRead)]);
      await nextTurn();
    }
    const message = received.subarray(0, received.readUInt32LE(fuse_out_header.len));
    received = received.subarray(message.length);
    return message;
  };
  const send = async (opcode, ino, body) => {
    // The kernel's ids are even.
    unique += 2;
    native.writev(pair[0], [requestHeader(opcode, unique, ino, body.length), body]);
    // A stream socket does not keep messages apart, so the driver must read this one before the next is sent.
    driver.context.device.drain();
    if (UNANSWERED.includes(opcode)) return undefined;
    for (;;) {
      const message = await nextMessage();
      const answers = message.readUInt32LE(fuse_out_header.unique);
      if (answers === unique)
        return { errno: -message.readInt32LE(fuse_out_header.error), body: message.subarray(fuse_out_header.sizeof) };
      assert.equal(answers, 0, 'any other message is a notification');
    }
  };
  return { send, defects };
}

t.test('any request gets one answer, and reads nothing but its own bytes', async (t) => {
  const { send, defects } = await startDriver(t);
  // This is a `fuse_create_in`: flags, mode, umask and open_flags.
  const createIn = Buffer.from(Uint32Array.of(O_RDWR, S_IFREG | 0o644, 0, 0).buffer);
  const create = (name) => send(OPCODE.CREATE, ROOT_INO, Buffer.concat([createIn, Buffer.from(name)]));
  const ino = (await create('file\0')).body.readBigUInt64LE(fuse_entry_out.nodeid);
  await send(OPCODE.OPENDIR, ROOT_INO, words(0));

  const word = fc.oneof(fc.nat(2), fc.nat(5000), fc.constantFrom(ino, 2n ** 53n, 2n ** 63n, 2n ** 64n - 1n));
  const tail = fc.oneof(
    fc.constantFrom('', 'file\0', 'a\0b\0', '..\0', 'user.x\0v', 'no end'),
    fc.string({ unit: 'binary-ascii' }),
  );
  // RELEASE is left out, because it would close the handle that the other requests use.
  const allOpcodes = [...Object.keys(OPERATIONS).map(Number), 0, OPCODE.INTERRUPT, UNKNOWN_OPCODE];
  const opcodes = allOpcodes.filter((opcode) => opcode !== OPCODE.RELEASE);
  const request = fc.tuple(
    fc.constantFrom(...opcodes),
    fc.oneof(fc.constantFrom(ROOT_INO, ino), word),
    fc.array(word, { maxLength: 11, size: 'max' }),
    tail,
  );
  const errors = new Set();
  for (const [opcode, node, values, text] of fc.sample(request, { seed: 1, numRuns: 3000 })) {
    // SETLKW would wait for ever for a lock that an earlier request has taken.
    if (opcode === OPCODE.SETLKW) continue;
    const reply = await send(opcode, node, Buffer.concat([words(...values), Buffer.from(text)]));
    if (reply)
      assert.ok(reply.errno === 0 || (reply.errno > 0 && reply.errno <= HIGHEST_ERRNO && reply.body.length === 0));
    errors.add(reply?.errno);
  }
  t.same(defects, []);
  t.ok(errors.has(0) && errors.size > 6, 'the requests got past the first checks');
  t.match(await create('whole\0'), { errno: 0 });
  t.match(
    await create('who'),
    { errno: ERRNO.EINVAL },
    'a name without an end is not completed from the previous request',
  );
});
