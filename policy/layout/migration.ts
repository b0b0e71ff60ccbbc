// Plans migrations that change only part of a file's layout. Objects that stay in the layout keep their data, so such
// a migration copies only the rest.

import { at, required } from '../assert.js';
import { clamp, floorTo, sum } from '../numbers.js';
import {
  addObject,
  copiesOf,
  type FileLayout,
  type FileRegion,
  type FileStripe,
  type StoredObject,
} from './file-layout.js';
import { BLOCK_BYTES, roundBytes } from './layout.js';

/** A data server that can take data. */
export interface MigrationTarget {
  id: string;
  host: string;
  freeBytes: number;
}

/** A stripe is divided among at most `MAX_SHARES` targets, and only so far that the mean share is at least this. */
const MIN_SHARE_BYTES = 64 << 10;
const MAX_SHARES = 8;

/** Returns the target with the most free space that is not among `taken`, on another host than those if possible. */
function chooseTarget(targets: readonly MigrationTarget[], taken: readonly string[]): string {
  const takenHosts = targets.filter(({ id }) => taken.includes(id)).map(({ host }) => host);
  const candidates = targets.filter(({ id }) => !taken.includes(id)).sort((a, b) => b.freeBytes - a.freeBytes);
  return (candidates.find(({ host }) => !takenHosts.includes(host)) ?? at(candidates, 0)).id;
}

function dropUnusedObjects({ regions, objects, reason, copies }: FileLayout): FileLayout {
  const used = [...new Set(regions.flatMap(({ stripes }) => stripes.flatMap(({ copies }) => copies)))];
  const newIndexes = new Map(used.map((oldIndex, newIndex) => [oldIndex, newIndex]));
  const renumber = (oldIndex: number): number => required(newIndexes.get(oldIndex), "an object's new index");
  return {
    regions: regions.map(({ start, stripes }) => ({
      start,
      stripes: stripes.map((stripe) => ({ ...stripe, copies: stripe.copies.map(renumber) })),
    })),
    objects: used.map((oldIndex) => at(objects, oldIndex)),
    reason,
    copies,
  };
}

/** Splits the regions at the start of the round that holds `offset`. Every byte keeps its place in its objects. */
function splitAt(regions: readonly FileRegion[], offset: number): { before: FileRegion[]; from: FileRegion[] } {
  const index = regions.findLastIndex(({ start }) => start <= offset);
  const region = at(regions, index);
  const rounds = Math.floor((offset - region.start) / roundBytes(region));
  if (rounds === 0) return { before: regions.slice(0, index), from: regions.slice(index) };
  const tail = {
    start: region.start + rounds * roundBytes(region),
    stripes: region.stripes.map((stripe) => ({ ...stripe, base: stripe.base + rounds * stripe.bytes })),
  };
  return { before: regions.slice(0, index + 1), from: [tail, ...regions.slice(index + 1)] };
}

/**
 * Returns a layout that does not use the `full` servers from the round that holds `offset` on. Their stripes are
 * divided among the targets in proportion to free space. Returns undefined if there are too few targets.
 */
export function planMigrationOffServers(
  layout: FileLayout,
  offset: number,
  full: ReadonlySet<string>,
  targets: readonly MigrationTarget[],
  firstId: number,
): FileLayout | undefined {
  const usable = targets.filter(({ id }) => !full.has(id)).sort((a, b) => b.freeBytes - a.freeBytes);
  const { before, from } = splitAt(layout.regions, offset);
  const mustMigrate = (stripe: FileStripe): boolean => copiesOf(layout, stripe).some(({ server }) => full.has(server));
  const migrating = from.flatMap(({ stripes }) => stripes.filter(mustMigrate));
  if (migrating.some(({ copies }) => copies.length > usable.length)) return undefined;

  const objects = [...layout.objects];
  const replacementsFor = (stripe: FileStripe): FileStripe[] =>
    divideAmong(usable, stripe.bytes).map(({ id, bytes }) => {
      const servers = [id];
      while (servers.length < stripe.copies.length) servers.push(chooseTarget(usable, servers));
      return { bytes, base: 0, copies: servers.map((server) => addObject(objects, firstId, server)) };
    });
  const migrated = from.map(({ start, stripes }) => ({
    start,
    stripes: stripes.flatMap((stripe) => (mustMigrate(stripe) ? replacementsFor(stripe) : [stripe])),
  }));
  return dropUnusedObjects({ ...layout, regions: [...before, ...migrated], objects });
}

/** `targets` must be sorted with the most free space first. The first one also takes the remainder of the rounding. */
function divideAmong(targets: readonly MigrationTarget[], bytes: number): { id: string; bytes: number }[] {
  const chosen = targets.slice(0, clamp(Math.floor(bytes / MIN_SHARE_BYTES), 1, MAX_SHARES));
  // The extra byte prevents a division by 0.
  const totalFreeBytes = 1 + sum(chosen, ({ freeBytes }) => freeBytes);
  const shares = chosen.map(({ id, freeBytes }) => ({
    id,
    bytes: floorTo((bytes * freeBytes) / totalFreeBytes, BLOCK_BYTES),
  }));
  const remainder = bytes - sum(shares, (share) => share.bytes);
  at(shares, 0).bytes += remainder;
  return shares.filter((share) => share.bytes > 0);
}

/**
 * For a file that has outgrown the largest possible object. Returns a layout that uses new objects on the same servers,
 * from the round that holds `offset` to the end of that region.
 */
export function planNewObjectsFrom(layout: FileLayout, offset: number, firstId: number): FileLayout {
  const { before, from } = splitAt(layout.regions, offset);
  const objects = [...layout.objects];
  const renew = ({ server }: StoredObject): number => addObject(objects, firstId, server);
  const { start, stripes } = at(from, 0);
  const renewed = {
    start,
    stripes: stripes.map((stripe) => ({ bytes: stripe.bytes, base: 0, copies: copiesOf(layout, stripe).map(renew) })),
  };
  return dropUnusedObjects({ ...layout, regions: [...before, renewed, ...from.slice(1)], objects });
}
