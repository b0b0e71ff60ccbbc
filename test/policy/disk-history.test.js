import assert from 'node:assert/strict';
import t from 'tap';
import { classifyDisk, replacementCounter } from '../../dist/policy/disk-history.js';

const CLUSTER = { clusterEpoch: 1, restoredEpoch: 0, knowsServer: true };
const disk = (counter, confirmed, more) => ({ disk: 'a', counter, confirmed, epoch: 1, ...more });
const record = (counter, more) => ({ disk: 'a', counter, epoch: 1, replacement: null, ...more });

t.test('a crash at any step raises no alarm, and a disk image with an older counter is refused', async (t) => {
  // The counter advances in three steps: the disk raises it, the store records it, and the disk marks it as confirmed.
  const moments = [1, 2, 3, 4].flatMap((counter) => [
    [disk(counter + 1, counter), record(counter)],
    [disk(counter + 1, counter), record(counter + 1)],
    [disk(counter + 1, counter + 1), record(counter + 1)],
  ]);
  for (const [index, [stamp, known]] of moments.entries()) {
    assert.equal(classifyDisk(stamp, known, CLUSTER), 'current');
    for (const [laterStamp, laterKnown] of moments.slice(index + 3)) {
      if (laterKnown.counter > stamp.counter) assert.equal(classifyDisk(stamp, laterKnown, CLUSTER), 'outdated');
      if (laterStamp.confirmed > known.counter)
        assert.equal(classifyDisk(laterStamp, known, CLUSTER), 'store-outdated');
    }
  }
  t.equal(classifyDisk(moments[0][0], moments.at(-1)[1], CLUSTER), 'outdated');
});

t.test('a disk without a stamp is accepted only where the cluster expects none', async (t) => {
  t.equal(classifyDisk('blank', undefined, { ...CLUSTER, knowsServer: false }), 'current');
  t.equal(classifyDisk('blank', undefined, CLUSTER), 'blank', 'not mounted at the first start after an upgrade');
  t.equal(classifyDisk('blank', record(5), CLUSTER), 'blank');
  t.equal(classifyDisk('unnumbered', undefined, CLUSTER), 'current');
  t.equal(classifyDisk('unnumbered', record(5), CLUSTER), 'outdated', 'a copy from before the upgrade');
  t.equal(classifyDisk('damaged', record(5), CLUSTER), 'damaged');
  t.equal(classifyDisk(disk(5, 5), undefined, CLUSTER), 'store-outdated', 'a store from before the upgrade');
});

t.test('a disk that was replaced does not come back', async (t) => {
  const replacing = record(5, { replacement: 'b' });
  const counter = replacementCounter(replacing);
  t.equal(classifyDisk(disk(counter, 0, { disk: 'b' }), replacing, CLUSTER), 'replacement');
  for (const old of [disk(5, 5), disk(6, 5)])
    t.equal(classifyDisk(old, record(counter, { disk: 'b' }), CLUSTER), 'superseded');
  t.equal(classifyDisk(disk(counter, counter, { disk: 'b' }), record(5), CLUSTER), 'store-outdated');
});

t.test('after a restore a disk may be ahead, once', async (t) => {
  const restored = { ...CLUSTER, clusterEpoch: 2, restoredEpoch: 2 };
  t.equal(classifyDisk(disk(90, 90), record(5), restored), 'current');
  t.equal(classifyDisk(disk(4, 4), record(5), restored), 'outdated');
  t.equal(classifyDisk(disk(99, 99), record(91, { epoch: 2 }), restored), 'outdated');
  t.equal(classifyDisk(disk(91, 91, { epoch: 2 }), record(91), CLUSTER), 'store-outdated');
});
