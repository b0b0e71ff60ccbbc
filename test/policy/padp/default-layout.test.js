import fc from 'fast-check';
import t from 'tap';
import { layoutProblem } from '../../../dist/policy/layout/layout.js';
import { defaultLayout } from '../../../dist/policy/padp/default-layout.js';
import { device, loads, MiB, MIXES, near, randomDevices } from './fixtures.js';

const servers = (devices) => defaultLayout(devices, 1)[0].stripes.map(({ server }) => server);

t.test('stripes follow bandwidth, and a small file stays on the fastest device', async (t) => {
  const [region] = defaultLayout(MIXES.unlike, 1);
  const bytes = loads(region);
  for (const { id, costs } of MIXES.unlike) {
    t.ok(near(bytes[id] / bytes.e, costs.read.sequential.bytesPerSecond / 120e6, 0.07), id);
  }
  const [{ stripes }] = defaultLayout([device('quick', 0, 100), device('seeking', 8, 50)], 1);
  t.ok(near(stripes[1].bytes / stripes[0].bytes, 0.475, 0.02), 'seeks lower a share a little');
  t.same(servers(MIXES.unlike), ['e', 'd', 'c', 'b', 'a']);
  t.ok(bytes.e >= MiB);
});

t.test('noise in a probe does not show', async (t) => {
  const noisy = [device('hdd2', 5, 20.5), device('hdd0', 5, 19.5), device('ssd0', 0.1, 100), device('hdd1', 5, 20)];
  t.same(defaultLayout(noisy, 1), defaultLayout(MIXES['3+1'], 1));
});

t.test('full and hopelessly slow devices are left out, unless there are no others', async (t) => {
  const full = device('full', 0.1, 500, { freeBytes: MiB });
  t.same(servers([full, device('a', 5, 400), device('slow', 5, 1)]), ['a']);
  t.same(servers([full]), ['full']);
});

t.test('with two copies, each device holds its share of both', async (t) => {
  const bytes = loads(defaultLayout(MIXES['6+2'], 2)[0]);
  for (const { id, class: kind } of MIXES['6+2']) t.ok(near(bytes[id] / bytes.hdd0, kind === 'ssd' ? 3 : 1, 0.05), id);
});

t.test('any devices give a valid layout, with copies on different hosts', async (t) => {
  const between = (min, max) => fc.integer({ min, max });
  const property = fc.property(between(1, 1e4), between(2, 40), between(1, 5), (seed, count, hosts) => {
    const devices = randomDevices(seed, count, hosts);
    const groupOf = (id) => (hosts > 1 ? devices.find((device) => device.id === id).host : id);
    const single = defaultLayout(devices, 1);
    const double = defaultLayout(devices, 2);
    const apart = double[0].stripes.every(({ server, mirror }) => mirror && groupOf(server) !== groupOf(mirror));
    return apart && !layoutProblem(single) && !layoutProblem(double);
  });
  t.doesNotThrow(() => fc.assert(property, { seed: 1, numRuns: 300 }));
});
