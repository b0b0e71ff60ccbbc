import fc from 'fast-check';
import t from 'tap';
import {
  columnsOf,
  copiesOf,
  instantiateLayout,
  objectLengths,
  spansOf,
  toFileOffset,
} from '../../../dist/policy/layout/file-layout.js';
import { planMigrationOffServers, planNewObjectsFrom } from '../../../dist/policy/layout/migration.js';
import { planRepair, serverHealthOf } from '../../../dist/policy/layout/redundancy.js';

const BLOCK = 4096;
const BLOCKS = 120;
const SERVERS = ['a', 'b', 'c', 'd'];
const TARGETS = SERVERS.map((id, index) => ({ id, host: id, freeBytes: (index + 1) << 30 }));

const stripe = fc
  .record({ at: fc.nat(3), blocks: fc.integer({ min: 1, max: 40 }) })
  .map(({ at, blocks }) => ({ server: SERVERS[at], bytes: blocks * BLOCK, mirror: SERVERS[(at + 1) % 4] }));
const layouts = fc
  .tuple(
    fc.uniqueArray(fc.integer({ min: 1, max: BLOCKS }), { maxLength: 3 }),
    fc.array(fc.array(stripe, { minLength: 1, maxLength: 4 }), { minLength: 4, maxLength: 4 }),
    fc.constantFrom(1, 2),
  )
  .map(([starts, rounds, copies]) => {
    const regions = [0, ...starts.sort((a, b) => a - b)].map((start, index) => ({
      start: start * BLOCK,
      stripes: rounds[index],
    }));
    return instantiateLayout(regions, copies, 1, '');
  });
const offsets = fc.nat(BLOCKS * BLOCK);

/** The place of each block, found by dealing the blocks out one by one. It is the oracle for the arithmetic. */
function blockPlaces(layout) {
  return layout.regions.flatMap((region, index) => {
    const places = [];
    const used = region.stripes.map(({ base }) => base);
    const count = Math.min(3 * BLOCKS, (layout.regions[index + 1]?.start ?? Infinity) / BLOCK) - region.start / BLOCK;
    for (let next = 0; places.length < count; next = (next + 1) % region.stripes.length) {
      const own = region.stripes[next];
      for (let done = 0; done < own.bytes; done += BLOCK, used[next] += BLOCK)
        places.push({ copies: copiesOf(layout, own), offset: used[next] });
    }
    return places.slice(0, Math.max(0, count));
  });
}

const holds = (t, ...args) => t.doesNotThrow(() => fc.assert(fc.property(...args), { seed: 1, numRuns: 300 }));
const names = (places) => places.flatMap(({ copies, offset }) => copies.map(({ id }) => `${id}@${offset}`));
const noneTwice = (list) => new Set(list).size === list.length;

t.test('spans cover a range exactly, and put each byte where dealing out would', async (t) => {
  holds(t, layouts, offsets, offsets, (layout, offset, length) => {
    const places = blockPlaces(layout);
    const spans = spansOf(layout, offset, length);
    const right = (span) => {
      let objectOffset = span.offset;
      return span.pieces.every((piece) => {
        const place = places[Math.floor(piece.offset / BLOCK)];
        const pieceStart = objectOffset;
        objectOffset += piece.length;
        return (
          place.copies[0] === copiesOf(layout, span.stripe)[0] && place.offset + (piece.offset % BLOCK) === pieceStart
        );
      });
    };
    return spans.every(right) && spans.reduce((sum, span) => sum + span.length, 0) === length;
  });
});

t.test('offsets convert back, and objects end with the last byte that is theirs', async (t) => {
  holds(t, layouts, fc.nat(BLOCKS), (layout, blocks) => {
    const places = blockPlaces(layout).slice(0, blocks);
    const back = ({ copies, offset }, block) =>
      columnsOf(layout).some(
        (column) => copiesOf(layout, column.stripe)[0] === copies[0] && toFileOffset(column, offset) === block * BLOCK,
      );
    const end = (object) =>
      Math.max(0, ...places.filter(({ copies }) => copies.includes(object)).map(({ offset }) => offset + BLOCK));
    return (
      places.every(back) &&
      [...objectLengths(layout, blocks * BLOCK)].every(([object, length]) => length === end(object))
    );
  });
});

/** Data in objects that stay is not copied, so it must keep its place; and no two blocks may share one. */
function keepsPlaces(before, after) {
  const old = blockPlaces(before);
  const places = blockPlaces(after);
  const stays = (place, block) =>
    place.copies.every((copy) => copy.id >= 1000 || names([old[block]]).includes(`${copy.id}@${place.offset}`));
  return (
    places.every(stays) &&
    noneTwice(names(places)) &&
    places.every(({ copies }) => noneTwice(copies.map(({ server }) => server)))
  );
}

t.test('a migration off a full server avoids that server from an offset on', async (t) => {
  holds(t, layouts, offsets, (layout, offset) => {
    const after = planMigrationOffServers(layout, offset, new Set(['a']), TARGETS, 1000);
    return (
      keepsPlaces(layout, after) &&
      blockPlaces(after)
        .slice(Math.floor(offset / BLOCK))
        .every(({ copies }) => copies.every(({ server }) => server !== 'a'))
    );
  });
});

t.test('replacing a server, or starting new objects at an offset, leaves the other data in place', async (t) => {
  holds(t, layouts, offsets, (layout, offset) => {
    const servers = TARGETS.map((server) => ({
      ...server,
      machine: server.id,
      alive: true,
      freeBytes: 1 << 30,
      duty: server.id === 'a' ? 'draining' : 'active',
    }));
    const replaced = planRepair(layout, serverHealthOf(servers, 0), {
      firstId: 1000,
      choose: ([first]) => first,
    }).layout;
    return (
      keepsPlaces(layout, replaced) &&
      replaced.objects.every(({ server }) => server !== 'a') &&
      keepsPlaces(layout, planNewObjectsFrom(layout, offset, 1000))
    );
  });
});
