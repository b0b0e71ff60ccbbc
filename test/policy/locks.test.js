import assert from 'node:assert/strict';
import fc from 'fast-check';
import t from 'tap';
import { addLock, planUndo, removeRange } from '../../dist/policy/locks.js';

const BYTES = 24;
const range = fc
  .tuple(fc.nat(BYTES - 1), fc.nat(BYTES - 1), fc.boolean())
  .map(([a, b, exclusive]) => ({ start: BigInt(Math.min(a, b)), end: BigInt(Math.max(a, b)), exclusive }));
const covers = ({ start, end }, byte) => start <= byte && byte <= end;
/** For each byte, the kinds of the locks on it. */
const bytesOf = (locks) =>
  Array.from({ length: BYTES }, (_, byte) =>
    locks.filter((lock) => covers(lock, byte)).map(({ exclusive }) => exclusive),
  );

t.test('locking and unlocking change just their own bytes, and a lock can be undone', async (t) => {
  const property = fc.property(fc.array(range), range, (earlier, next) => {
    const held = earlier.reduce((locks, lock) => addLock(locks, lock), []);
    const changed = (kinds) => bytesOf(held).map((old, byte) => (covers(next, byte) ? kinds : old));
    assert.deepEqual(bytesOf(addLock(held, next)), changed([next.exclusive]));
    assert.deepEqual(bytesOf(removeRange(held, next)), changed([]));
    const { lock, unlock } = planUndo(held, next);
    const relocked = lock.reduce((locks, each) => addLock(locks, each), addLock(held, next));
    assert.deepEqual(bytesOf(unlock.reduce((locks, each) => removeRange(locks, each), relocked)), bytesOf(held));
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 500 }));
});
