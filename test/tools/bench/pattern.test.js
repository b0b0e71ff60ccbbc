import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { shuffle } from '../../../dist/tools/bench/io/shuffle.js';
import { looksLikePattern, Pattern } from '../../../dist/tools/bench/pattern.js';

const check = (t, ...parts) => t.doesNotThrow(() => fc.assert(fc.property(...parts), { seed: 1 }));
const bytesAt = (offset, length, seed) => new Pattern(Buffer.alloc(length)).at(offset, seed);
const words = (max) => fc.integer({ min: 1, max }).map((count) => 8 * count);
const base = fc.constantFrom(0, 2 ** 32 - 4096, 2 ** 41 - 4096, 2 ** 52);

t.test('a byte depends on its offset and the seed, not on the transfers', async (t) => {
  check(t, base, words(1200), fc.array(words(1000), { minLength: 2 }), fc.integer(), (base, length, skips, seed) => {
    const whole = bytesAt(base, 20_000, seed);
    const reused = new Pattern(Buffer.alloc(length));
    for (const skip of skips) assert.ok(reused.at(base + skip, seed).equals(whole.subarray(skip, skip + length)));
  });
});

t.test('a changed byte is found, and so is data from another offset or seed', async (t) => {
  check(t, base, fc.nat(4095), fc.integer(), (offset, at, seed) => {
    const pattern = new Pattern(Buffer.alloc(4096));
    const data = bytesAt(offset, 4096, seed);
    assert.equal(pattern.firstWrongOffset(data, offset, seed), undefined);
    for (const shift of [4096, 2 ** 32, 2 ** 41]) assert.ok(pattern.firstWrongOffset(data, offset + shift, seed));
    assert.ok(pattern.firstWrongOffset(data, offset, seed ^ 1));
    data[at] ^= 1;
    assert.equal(pattern.firstWrongOffset(data, offset, seed), offset + at);
    assert.ok(looksLikePattern(data));
  });
  t.notOk([Buffer.alloc(4096), Buffer.from('a short note')].some(looksLikePattern));
});

t.test('a shuffle has each number once, and few follow their predecessor', async (t) => {
  check(t, fc.integer({ min: 1, max: 3000 }), fc.nat(), (count, seed) => {
    const positions = [...Array(count).keys()];
    const order = positions.map(shuffle(count, seed));
    assert.deepEqual(
      order.toSorted((a, b) => a - b),
      positions,
    );
    assert.ok(order.filter((value, index) => value === order[index - 1] + 1).length < 10 + count / 50);
  });
  t.ok([0, 1, 2 ** 31 - 1].map(shuffle(2 ** 31, 1)).every((value) => value >= 0 && value < 2 ** 31));
});
