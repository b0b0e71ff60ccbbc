import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { GatheredWrites } from '../../dist/client-fuse/core/files/gathered-writes.js';
import { dataPool } from '../../dist/client-fuse/core/io/pool.js';
import { KIB, MIB } from '../support/data.js';

const originOf = (uid) => ({ uid, lockLossCount: 0, reservedUnder: undefined, direct: false });

/** Returns what gathers the writes, the file that they end up in, and the requests that have been sent. */
function gatherInto(bytes) {
  const file = Buffer.alloc(bytes);
  const sent = [];
  const gathered = new GatheredWrites(({ offset, length, buffer, origin }) => {
    buffer.copy(file, offset, 0, length);
    sent.push({ offset, length, uid: origin.uid });
    dataPool.release(buffer);
  });
  return { gathered, file, sent };
}

t.test('any writes give the same file as if each had been sent at once', async (t) => {
  const write = fc.record({
    // A write continues that of an earlier step, or starts anywhere.
    after: fc.option(fc.nat(), { freq: 2 }),
    offset: fc.nat(2 * MIB),
    length: fc.oneof(fc.integer({ min: 1, max: 5000 }), fc.constantFrom(4 * KIB, 47_008, 200 * KIB, MIB)),
    uid: fc.nat(1),
    mayJoinOthers: fc.nat(9).map((die) => die > 0),
  });
  const property = fc.property(fc.array(write, { maxLength: 60, size: 'max' }), (writes) => {
    const { gathered, file, sent } = gatherInto(3 * MIB);
    const wanted = Buffer.alloc(3 * MIB);
    const ends = [0];
    for (const [index, { after, length, uid, mayJoinOthers, ...step }] of writes.entries()) {
      const offset = after === null ? step.offset : ends[after % ends.length] % (2 * MIB);
      ends.push(offset + length);
      wanted.fill(index + 1, offset, offset + length);
      gathered.add(offset, Buffer.alloc(length, index + 1), originOf(uid), mayJoinOthers);
    }
    gathered.sendAll();
    assert.ok(file.equals(wanted));
    assert.ok(sent.every(({ length }) => length <= MIB));
    for (const uid of [0, 1]) {
      const bytesOf = (all) => all.reduce((total, each) => total + (each.uid === uid ? each.length : 0), 0);
      assert.equal(bytesOf(sent), bytesOf(writes));
    }
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 80 }));
});

t.test('many files together hold back a bounded number of scattered writes', async (t) => {
  const files = Array.from({ length: 100 }, () => gatherInto(KIB).gathered);
  for (let offset = 0; offset < 60; offset += 2) {
    for (const gathered of files) gathered.add(offset, Buffer.of(1), originOf(0), true);
  }
  t.ok(files.flatMap(({ runs }) => runs).length <= 256 + files.length);
  for (const gathered of files) gathered.sendAll();
});

t.test('eight writers that take turns with 4 KiB make requests of 128 KiB', async (t) => {
  const { gathered, sent } = gatherInto(8 * MIB);
  for (let offset = 0; offset < MIB; offset += 4 * KIB) {
    for (let writer = 0; writer < 8; writer++)
      gathered.add(writer * MIB + offset, Buffer.alloc(4 * KIB), originOf(0), true);
  }
  t.same(
    sent.map(({ length }) => length),
    Array(64).fill(128 * KIB),
  );
});

t.test('a writer waits for every run that is over its budget, and not only for the last', async (t) => {
  const gathered = new GatheredWrites(({ offset }) => (offset === 0 ? new Promise(() => {}) : Promise.resolve()));
  for (const offset of [0, 8 * KIB]) gathered.add(offset, Buffer.of(1), originOf(0), true);
  t.equal(await Promise.race([gathered.sendAll(), new Promise((resolve) => setImmediate(resolve, 'waits'))]), 'waits');
});
