import fc from 'fast-check';
import t from 'tap';
import {
  addServer,
  createMap,
  INTERVAL,
  locate,
  ownerOf,
  removeServer,
  rescale,
  shares,
} from '../../../dist/policy/anu/map.js';

const names = Array.from({ length: 4000 }, (_, index) => `set-${index}`);
const owners = (map) => names.map((name) => ownerOf(map, name));

t.test('any history keeps the members, half occupancy and one partial partition each', async (t) => {
  const id = fc.integer({ min: 0, max: 11 }).map((index) => `m${index}`);
  const weight = fc.oneof(fc.constant(0), fc.double({ min: 0, noNaN: true, noDefaultInfinity: true }), fc.nat(9));
  const step = fc.oneof(
    fc.record({ add: id }),
    fc.record({ remove: id }),
    fc.record({ weights: fc.array(fc.tuple(id, weight)) }),
  );
  const holds = (steps) => {
    let map = createMap([]);
    const members = new Set();
    return steps.every(({ add, remove, weights }) => {
      const old = map;
      const frozen = JSON.stringify(map);
      if (add) {
        members.add(add);
        map = addServer(map, add);
      } else if (remove) {
        members.delete(remove);
        map = removeServer(map, remove);
      } else {
        map = rescale(map, new Map(weights));
      }
      if (members.size === 0) return map.partitions.length === 0;
      const used = map.partitions.filter(Boolean);
      const partial = used.filter(({ fill }) => fill < INTERVAL / map.partitions.length).map(({ server }) => server);
      return (
        JSON.stringify(old) === frozen &&
        String([...shares(map).keys()].sort()) === String([...members].sort()) &&
        used.every(({ fill }) => Number.isInteger(fill) && fill >= 0) &&
        used.reduce((sum, { fill }) => sum + fill, 0) === INTERVAL / 2 &&
        new Set(partial).size === partial.length &&
        shares(map).get(ownerOf(map, 'name')) > 0 &&
        JSON.stringify(rescale(map, shares(map))) === JSON.stringify(map)
      );
    });
  };
  t.doesNotThrow(() => fc.assert(fc.property(fc.array(step, { maxLength: 40, size: 'max' }), holds), { seed: 1 }));
});

t.test('k servers have 2^(⌈lg k⌉+1) partitions, whatever their order', async (t) => {
  const sizes = [1, 2, 3, 4, 5, 9].map((count) => createMap(names.slice(0, count)).partitions.length);
  t.same(sizes, [2, 4, 8, 8, 16, 32]);
  t.same(createMap(['b', 'c', 'a']), createMap(['a', 'b', 'c']));
});

t.test('file sets follow the shares', async (t) => {
  const found = owners(rescale(createMap(['a', 'b', 'c']), new Map(Object.entries({ a: 1, b: 3, c: 0 }))));
  t.ok(Math.abs(found.filter((owner) => owner === 'a').length / names.length - 0.25) < 0.03);
  t.notOk(found.includes('c'));
});

t.test('a join that splits the partitions, and a leave, move few file sets', async (t) => {
  const four = createMap(['a', 'b', 'c', 'd']);
  const before = owners(four);
  const moved = (map) => owners(map).filter((owner, index) => owner !== before[index]).length / names.length;
  t.ok(moved(addServer(four, 'e')) < 0.35, 'a fifth must move');
  t.ok(moved(removeServer(four, 'd')) < 0.45, 'a quarter must move');
});

t.test('servers with no share take over from the last one that had any', async (t) => {
  const map = removeServer(rescale(createMap(['a', 'b', 'c']), new Map([['a', 1]])), 'a');
  t.same(Object.fromEntries(shares(map)), { b: 0.5, c: 0.5 });
});

t.test('a name that always misses still has an owner; an empty map and a bad weight are errors', async (t) => {
  t.equal(
    locate(createMap(['a']), () => INTERVAL - 1),
    'a',
  );
  t.throws(() => ownerOf(createMap([]), 'x'), /no metadata server/);
  t.throws(() => rescale(createMap(['a']), new Map([['a', NaN]])), /weight of a is NaN/);
});
