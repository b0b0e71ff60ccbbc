import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { FrameReader, MAX_HEADER_BYTES, MAX_PAYLOAD_BYTES } from '../../dist/wire/frames.js';
import { frame, prefix } from './support.js';

const pattern = (bytes, seed) => Buffer.alloc(bytes, `${seed}-abcdefghijk`);

/** Feeds `stream` in pieces that end at `splits`. Each payload lands in two buffers. */
function parse(stream, splits) {
  const frames = [];
  let current;
  const reader = new FrameReader({
    onHeader(header, bytes) {
      const parts = [bytes >> 1, bytes - (bytes >> 1)].filter(Boolean).map((size) => Buffer.alloc(size));
      current = { header: Buffer.from(header.rest()), parts };
      return parts;
    },
    onFrame: () => frames.push([current.header, Buffer.concat(current.parts)]),
  });
  const ends = [...splits.map((split) => split % (stream.length + 1)).sort((a, b) => a - b), stream.length];
  ends.forEach((end, index) => reader.push(stream.subarray(ends[index - 1] ?? 0, end)));
  return frames;
}

const framesOf = (sizes) => sizes.map(([header, payload], index) => [pattern(header, index), pattern(payload, -index)]);
const streamOf = (frames) => Buffer.concat(frames.map(([header, payload]) => frame(header, payload)));

t.test('frames may be split at every byte', async (t) => {
  const frames = framesOf([
    [5, 0],
    [0, 0],
    [9, 31],
    [1, 1],
    [0, 7],
    [12, 0],
  ]);
  const stream = streamOf(frames);
  const everywhere = [...stream.keys()];
  t.same(parse(stream, everywhere), frames, 'byte by byte');
  t.doesNotThrow(() => {
    for (const first of everywhere)
      for (const second of everywhere.slice(first)) assert.deepEqual(parse(stream, [first, second]), frames);
  }, 'at every pair of places');
});

t.test('frames around the size of the staging buffer arrive whole', async (t) => {
  const size = fc.oneof(fc.nat(40), fc.integer({ min: 40_940, max: 40_970 }), fc.nat(150_000));
  const property = fc.property(
    fc.array(fc.tuple(size, size), { maxLength: 6 }),
    fc.array(fc.nat()),
    (sizes, splits) => {
      const frames = framesOf(sizes);
      assert.deepEqual(parse(streamOf(frames), splits), frames);
    },
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 300 }));
});

t.test('any bytes are parsed the same way however they are split, or refused as oversized', async (t) => {
  const outcome = (stream, splits) => {
    try {
      return parse(stream, splits);
    } catch (error) {
      assert.equal(error.message, 'oversized frame');
      return 'refused';
    }
  };
  const byte = fc.oneof({ weight: 12, arbitrary: fc.constant(0) }, fc.nat(6), fc.nat(255));
  const property = fc.property(fc.array(byte, { maxLength: 80, size: 'max' }), fc.array(fc.nat()), (bytes, splits) =>
    assert.deepEqual(outcome(Buffer.from(bytes), splits), outcome(Buffer.from(bytes), [])),
  );
  t.doesNotThrow(() => fc.assert(property, { seed: 2, numRuns: 1000 }));
});

t.test('the size limits are exact', async (t) => {
  t.equal(parse(streamOf(framesOf([[MAX_HEADER_BYTES, MAX_PAYLOAD_BYTES]])), []).length, 1);
  t.throws(() => parse(prefix(MAX_HEADER_BYTES + 1, 0), []), /oversized/);
  t.throws(() => parse(prefix(0, MAX_PAYLOAD_BYTES + 1), []), /oversized/);
});
