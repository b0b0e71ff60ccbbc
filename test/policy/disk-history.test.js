import assert from 'node:assert/strict';
import t from 'tap';
import { classifyDisk, replacementCounter } from '../../dist/policy/disk-history.js';

const CLUSTER = { clusterEpoch: 1, restoredEpoch: 0, knowsServer: true };
const disk = (counter, confirmed, more) => ({ disk: 'a', counter, confirmed, epoch: 1, ...more });
const record = (counter, more) => ({ disk: 'a', counter, epoch: 1, replacement: null, ...more });

t.test('a crash at any step is survived, and a copy from an earlier round is refused', async (t) => {
  // A round has three steps: the disk counts, the store records that, and the disk notes that it has.
  const moments = [1, 2, 3, 4].flatMap((round) => [
    [disk(round + 1, round), record(round)],
    [disk(round + 1, round), record(round + 1)],
    [disk(round + 1, round + 1), record(round + 1)],
  ]);
  for (const [index, [proof, known]] of moments.entries()) {
    assert.equal(classifyDisk(proof, known, CLUSTER), 'current');
    for (const [laterProof, laterKnown] of moments.slice(index + 3)) {
      if (laterKnown.counter > proof.counter) assert.equal(classifyDisk(proof, laterKnown, CLUSTER), 'outdated');
      if (laterProof.confirmed > known.counter)
        assert.equal(classifyDisk(laterProof, known, CLUSTER), 'store-outdated');
    }
  }
  t.equal(classifyDisk(moments[0][0], moments.at(-1)[1], CLUSTER), 'outdated');
});

t.test('a disk without a stamp is taken only where the cluster expects none', async (t) => {
  t.equal(classifyDisk('blank', undefined, { ...CLUSTER, knowsServer: false }), 'current');
  t.equal(classifyDisk('blank', undefined, CLUSTER), 'blank', 'not mounted at the first start after an upgrade');
  t.equal(classifyDisk('blank', record(5), CLUSTER), 'blank');
  t.equal(classifyDisk('unnumbered', undefined, CLUSTER), 'current');
  t.equal(classifyDisk('unnumbered', record(5), CLUSTER), 'outdated', 'a copy from before the upgrade');
  t.equal(classifyDisk('damaged', record(5), CLUSTER), 'damaged');
  t.equal(classifyDisk(disk(5, 5), undefined, CLUSTER), 'store-outdated', 'a store from before the upgrade');
});

t.test('a disk that was replaced does not come back', async (t) => {
  const asked = record(5, { replacement: 'b' });
  const counter = replacementCounter(asked);
  t.equal(classifyDisk(disk(counter, 0, { disk: 'b' }), asked, CLUSTER), 'replacement');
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
