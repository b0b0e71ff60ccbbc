import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { z } from 'zod';
import { BINARY_CALLS } from '../../dist/wire/calls/binary-calls.js';
import { dataCalls } from '../../dist/wire/calls/data.js';
import { namespaceCalls } from '../../dist/wire/calls/metadata.js';
import { codecOf, fromBinary, toBinary } from '../../dist/wire/codec.js';
import { natural } from '../../dist/wire/model/basics.js';
import { attr } from '../../dist/wire/model/inode.js';
import { leaseRider } from '../../dist/wire/model/leases.js';
import { serve } from '../../dist/wire/service.js';
import { peerOf, startEcho } from './support.js';

/** The numbers at which the encoding changes its width. */
const EDGES = [-1, 0, 253, 254, 255, 2 ** 31 - 1, 2 ** 31, 2 ** 32, Number.MAX_SAFE_INTEGER];

/** Generates values that fit the schema. */
function valuesOf(schema) {
  const { def } = schema;
  switch (def.type) {
    case 'number': {
      const [min, max] = [schema.minValue, schema.maxValue];
      const edges = [min, max, ...EDGES.filter((edge) => edge >= min && edge <= max)];
      return fc.oneof(fc.constantFrom(...edges), fc.bigInt(BigInt(min), BigInt(max)).map(Number));
    }
    case 'bigint':
      return fc.bigInt(schema.minValue, schema.maxValue);
    case 'boolean':
      return fc.boolean();
    case 'string':
      return fc.oneof(fc.string({ maxLength: 40, size: 'max' }), fc.string({ unit: 'binary' }));
    case 'custom':
      return fc.uint8Array({ maxLength: 300, size: 'max' }).map((array) => Buffer.from(array));
    case 'null':
    case 'literal':
    case 'enum':
      return fc.constantFrom(...schema._zod.values);
    case 'nullable':
      return fc.option(valuesOf(def.innerType));
    case 'optional':
    case 'default':
      return valuesOf(def.innerType);
    case 'array':
      return fc.array(valuesOf(def.element), { maxLength: 2 });
    case 'tuple':
      return fc.tuple(...def.items.map(valuesOf));
    case 'union':
      return fc.oneof(...def.options.map(valuesOf));
    case 'object': {
      const fields = Object.entries(def.shape);
      const requiredKeys = fields.filter(([, field]) => !field.safeParse(undefined).success).map(([key]) => key);
      const model = Object.fromEntries(fields.map(([key, field]) => [key, valuesOf(field)]));
      return fc.record(model, { requiredKeys, noNullPrototype: true });
    }
  }
}

const storedReplies = Object.values(namespaceCalls).filter(({ args }) => args.shape.once);
const schemas = new Set([
  leaseRider,
  ...BINARY_CALLS.flatMap(({ call }) => [call.args, call.result]),
  ...storedReplies.map(({ result }) => result),
]);
const samples = fc.oneof(...[...schemas].map((schema) => valuesOf(schema).map((value) => ({ schema, value }))));

t.test('every binary value arrives as zod would have parsed it', async (t) => {
  const seen = new Set();
  const property = fc.property(samples, ({ schema, value }) => {
    seen.add(schema);
    assert.deepEqual(fromBinary(schema, toBinary(schema, value)), schema.parse(value));
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 2000 }));
  t.equal(seen.size, schemas.size);
});

t.test('a damaged value is refused, or fits its schema', async (t) => {
  const outcomes = new Set();
  const changes = fc.array(fc.tuple(fc.nat(), fc.nat(255)), { maxLength: 3 });
  const property = fc.property(samples, changes, fc.nat(1), ({ schema, value }, changes, cut) => {
    const encoded = Buffer.from(toBinary(schema, value));
    for (const [at, byte] of changes) encoded[at % encoded.length] = byte;
    try {
      outcomes.add(schema.safeParse(fromBinary(schema, encoded.subarray(0, encoded.length - cut))).success);
    } catch (error) {
      outcomes.add(error.code);
    }
  });
  fc.assert(property, { seed: 2, numRuns: 4000 });
  t.same(outcomes, new Set([true, 'EINVAL']));
});

t.test('a value that does not fit is never turned into one that does', async (t) => {
  const misfits = [
    ...[-1, 0.5, NaN, 2 ** 53, undefined].map((value) => [natural, value]),
    [natural.max(7), 8],
    [z.int64(), 2n ** 63n],
    [z.string().max(3), 'four'],
    [z.array(natural).max(1), [1, 2]],
    [z.enum(['a', 'b']), 'c'],
    [z.union([z.int64(), z.literal('now')]), 'later'],
  ];
  for (const [schema, value] of misfits)
    t.throws(() => fromBinary(schema, toBinary(schema, value)), { code: 'EINVAL' });
});

t.test('a schema with a rule that would go unchecked has no codec', async (t) => {
  for (const schema of [z.string().regex(/a/), natural.refine(Boolean), z.number(), z.unknown(), z.array(attr).min(1)])
    t.throws(() => codecOf(schema), /no binary form/);
});

t.test('a value that outgrows its slab leaves the earlier ones alone', async (t) => {
  const schema = z.array(z.string());
  const values = [10, 3000, 1, 40_000, 2].map((count) => Array.from({ length: count }, (_, index) => `name ${index}`));
  const encoded = values.map((value) => toBinary(schema, value));
  assert.deepEqual(
    encoded.map((each) => fromBinary(schema, each)),
    values,
  );
  t.ok(encoded[3].length > 64 << 10);
});

t.test('a binary call that a server does not have fails alone', async (t) => {
  const peer = peerOf(t, await startEcho(t));
  const [args] = fc.sample(valuesOf(dataCalls.read.args), { seed: 3, numRuns: 1 });
  await t.rejects(peer.call(dataCalls, 'read', args), { code: 'ENOSYS' });
  await t.rejects(peer.call(dataCalls, 'read', { ...args, offset: -1 }), { code: 'EINVAL', message: /read: offset/ });
});

t.test('arguments that were checked for another call of the same name are checked again', async (t) => {
  const service = serve({ read: namespaceCalls.lookup }, { read: () => null });
  t.throws(() => service('read', { ino: 1 }, { validatedAs: dataCalls.read }), { code: 'EINVAL' });
});
