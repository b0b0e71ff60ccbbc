import t from 'tap';
import { planLayout } from '../../../dist/policy/padp/planner.js';
import { afterStoring, fits, spaceNeeded } from '../../../dist/policy/padp/space.js';
import { cluster, device, GiB, KiB, MiB, workload } from './fixtures.js';

const file = (bytes) => workload('read', 'random', 64 * KiB, 4, false, bytes);
const withFree = (hddBytes, ssdBytes) => [
  device('hdd0', 5, 20, { freeBytes: hddBytes }),
  device('hdd1', 5, 20, { freeBytes: hddBytes }),
  device('ssd0', 0.1, 100, { freeBytes: ssdBytes }),
];

t.test('space counts regions, a partial last round and second copies', async (t) => {
  const stripes = [
    { server: 'hdd0', bytes: 2 * MiB, mirror: 'ssd0' },
    { server: 'hdd1', bytes: MiB },
  ];
  const regions = [
    { start: 0, stripes: [{ server: 'ssd0', bytes: MiB }] },
    { start: 3 * MiB, stripes },
  ];
  const load = file(10 * MiB);
  t.same(Object.fromEntries(spaceNeeded(regions, load)), { hdd0: 5 * MiB, hdd1: 2 * MiB, ssd0: 8 * MiB });
  t.ok(fits(regions, load, withFree(5 * MiB, 8 * MiB)));
  t.notOk(fits(regions, load, withFree(5 * MiB, 8 * MiB - 1)));
  t.same(
    afterStoring(regions, load, withFree(5 * MiB, 9 * MiB)).map(({ freeBytes }) => freeBytes),
    [0, 3 * MiB, MiB],
  );
});

t.test('a small SSD is filled, and the rest goes to the HDDs', async (t) => {
  const plan = planLayout(file(10 * GiB), cluster(withFree(100 * GiB, 2 * GiB)));
  const onSsd = spaceNeeded(plan.regions, file(10 * GiB)).get('ssd0');
  t.ok(plan.fits);
  t.ok(onSsd > 1.7 * GiB && onSsd <= 2 * GiB, `${onSsd} bytes`);
  t.notOk(plan.baselines.default.fits);
});

t.test('a plan says when nothing fits, both copies counted', async (t) => {
  const devices = withFree(4 * GiB, 4 * GiB);
  t.ok(planLayout(file(10 * GiB), cluster(devices)).fits);
  t.notOk(planLayout(file(10 * GiB), cluster(devices, 2)).fits);
});
