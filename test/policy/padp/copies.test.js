import t from 'tap';
import { pairedStripes, withCopiesPlaced } from '../../../dist/policy/padp/copies.js';
import { defaultLayout } from '../../../dist/policy/padp/default-layout.js';
import { shuffleEquivalentDevices } from '../../../dist/policy/padp/scatter.js';
import { dice } from '../../support/data.js';
import { device, KiB, layout, loads } from './fixtures.js';

const on = (id, host, more) => device(id, 1, 100, { host, ...more });
const equal = (devices) => layout(devices, () => 64 * KiB);
const secondCopiesOf = (regions) => regions[0].stripes.map(({ mirror }) => mirror);

t.test('second copies go to another host, and load equal devices equally', async (t) => {
  const devices = [on('a1', 'a'), on('a2', 'a'), on('b1', 'b'), on('b2', 'b')];
  const given = equal(devices);
  t.same(secondCopiesOf(withCopiesPlaced(given, devices)), ['b1', 'b2', 'a1', 'a2']);
  t.same(given, equal(devices), 'the argument is unchanged');
});

t.test('a second copy that is already placed stays, a full device gets none, and a lone server has none', async (t) => {
  const devices = [on('a', 'h'), on('b', 'h'), on('full', 'h', { freeBytes: 0 })];
  const stripes = [
    { server: 'a', bytes: 4096, mirror: 'full' },
    { server: 'b', bytes: 4096 },
  ];
  t.same(secondCopiesOf(withCopiesPlaced([{ start: 0, stripes }], devices)), ['full', 'a']);
  t.same(secondCopiesOf(withCopiesPlaced(equal([devices[0]]), [devices[0]])), [undefined]);
});

t.test('pairing gives each device as many second copies as first ones', async (t) => {
  const shares = Object.entries({ a: 3, b: 2, c: 2, d: 1 }).map(([id, units]) => ({
    device: on(id, 'h'),
    bytes: units * 4096,
  }));
  const stripes = pairedStripes(shares, 4096);
  t.same(loads({ stripes }), { a: 6 * 4096, b: 4 * 4096, c: 4 * 4096, d: 2 * 4096 });
  t.ok(stripes.every(({ server, mirror }) => server !== mirror));
});

t.test('a device that outweighs all others holds one copy of everything, and no more', async (t) => {
  const shares = Object.entries({ a: 50, b: 1, c: 1 }).map(([id, units]) => ({
    device: on(id, 'h'),
    bytes: units * 4096,
  }));
  const { a, b, c } = loads({ stripes: pairedStripes(shares, 4096) });
  t.equal(a, b + c);
});

t.test('shuffling gives a device many partners, and keeps the loads and the machines apart', async (t) => {
  const devices = ['a', 'b', 'c'].flatMap((host) => [on(`${host}1`, host), on(`${host}2`, host)]);
  devices.push(device('d1', 1, 200, { host: 'd' }));
  const [region] = defaultLayout(devices, 2);
  const roll = dice('scatter');
  const regions = Array.from({ length: 50 }, () => shuffleEquivalentDevices(region, devices, () => roll(1 << 30)));
  const stripes = regions.flatMap(({ stripes }) => stripes);
  t.same(regions.map(loads), Array(50).fill(loads(region)));
  t.ok(stripes.every(({ server, mirror }) => server[0] !== mirror[0]));
  const partners = new Set(stripes.filter(({ server }) => server === 'a1').map(({ mirror }) => mirror));
  t.same([...partners].sort(), ['b1', 'b2', 'c1', 'c2', 'd1']);
});
