import t from 'tap';
import { WriteBudget } from '../../dist/client-fuse/core/files/write-budget.js';
import { until } from '../support/cluster.js';

const LIMIT = 100;

function writeOf(chargeBytes, stuck) {
  const write = { uid: 0, chargeBytes, budgetSlot: -1, isStuck: () => stuck };
  write.done = new Promise((resolve) => Object.assign(write, { finish: resolve }));
  return write;
}

const outcomeOf = (wait) => Promise.race([wait, new Promise((resolve) => setImmediate(resolve, 'waits'))]);

t.test('a write that has been stored after all does not wait for the writes that are still stuck', async (t) => {
  const budget = new WriteBudget(() => LIMIT);
  const waits = [writeOf(LIMIT, true), writeOf(LIMIT, true)].map((write) => budget.charge(write));
  await until('those writes count as stuck', async () => (await outcomeOf(waits[1])) !== 'waits');

  const mirrored = writeOf(1, true);
  const wait = budget.charge(mirrored);
  t.equal(await outcomeOf(wait), 'waits');
  budget.release(mirrored);
  mirrored.finish();
  t.equal(await outcomeOf(wait), undefined);
});
