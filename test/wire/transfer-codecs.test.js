import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { HeaderReader, HeaderWriter } from '../../dist/wire/binary.js';
import { dataCalls, MAX_OBJECT_BYTES } from '../../dist/wire/calls/data.js';
import { binaryCallOf } from '../../dist/wire/calls/transfer-codecs.js';
import { MAX_PAYLOAD_BYTES } from '../../dist/wire/frames.js';
import { peerOf, startEcho } from './support.js';

const natural = fc.maxSafeNat();
const flag = fc.boolean();
const bytes = fc.uint8Array({ maxLength: 70 }).map((array) => Buffer.from(array));
const offset = fc.bigInt(0n, BigInt(MAX_OBJECT_BYTES)).map(Number);
const naturals = (...names) => Object.fromEntries(names.map((name) => [name, natural]));
const access = { ...naturals('ino', 'object', 'generation', 'uid', 'minVersion'), mustExist: flag, hasOtherCopy: flag };
const record = (fields) => fc.record(fields, { noNullPrototype: true });

const SAMPLES = [
  ['read', 'args', record({ ...access, offset, length: fc.nat(MAX_PAYLOAD_BYTES), stream: flag })],
  ['read', 'result', bytes],
  [
    'write',
    'args',
    record({
      ...access,
      ...naturals('trimSeq', 'version', 'fileEnd', 'degradedFrom'),
      ...{ label: fc.option(bytes), offset, checksums: bytes, appended: flag },
    }),
  ],
  [
    'write',
    'result',
    record({ ...naturals('allocatedBytes', 'version', 'powerLossCount', 'truncatedSeq'), written: flag }),
  ],
];

const writer = new HeaderWriter();

function encode(codec, value) {
  codec.encode(value, writer.begin(codec.byteLength(value)));
  return Buffer.from(writer.finish());
}

function decode(codec, header) {
  // The header lies among other bytes, as it does in a connection's buffer.
  const reader = new HeaderReader(Buffer.concat([Buffer.alloc(3), header, Buffer.alloc(200)]));
  const value = codec.decode(reader.moveTo(3, 3 + header.length));
  reader.requireEnd();
  return value;
}

for (const [name, part, samples] of SAMPLES) {
  const codec = binaryCallOf(dataCalls[name])[part];
  const schema = dataCalls[name][part];

  t.test(`the binary ${part} of ${name} carry every field of the schema`, async (t) => {
    const property = fc.property(samples, (value) => {
      const header = encode(codec, value);
      assert.equal(header.length, codec.byteLength(value));
      assert.deepEqual(decode(codec, header), schema.parse(value));
      if (schema.shape) assert.deepEqual(Object.keys(value).sort(), Object.keys(schema.shape).sort());
    });
    t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 300 }));
  });

  t.test(`damaged ${part} of ${name} are refused, or fit the schema`, async (t) => {
    const outcomes = new Set();
    const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 });
    const property = fc.property(samples, changes, fc.nat(2), (value, changes, cut) => {
      const header = encode(codec, value);
      for (const [at, byte] of changes) header[at % header.length] = byte;
      try {
        outcomes.add(schema.safeParse(decode(codec, header.subarray(0, header.length - cut))).success);
      } catch (error) {
        outcomes.add(error.code);
      }
    });
    fc.assert(property, { seed: 2, numRuns: 2000 });
    t.same(outcomes, new Set([true, 'EINVAL']));
  });
}

t.test('a binary call that a server does not have fails alone', async (t) => {
  const peer = peerOf(t, await startEcho(t));
  const [args] = fc.sample(SAMPLES[0][2], { seed: 3, numRuns: 1 });
  await t.rejects(peer.call(dataCalls, 'read', args), { code: 'ENOSYS' });
  await t.rejects(peer.call(dataCalls, 'read', { ...args, offset: -1 }), { code: 'EINVAL', message: /read: offset/ });
});
