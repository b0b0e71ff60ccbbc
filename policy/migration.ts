// Changes to part of a file's layout. Objects that stay keep their data, so a migration copies only the rest.
import { addObject, copiesOf, type FileLayout, type FileRegion, type StoredObject } from './file-layout.js';
import { BLOCK_BYTES, roundBytes } from './layout.js';
import { clamp, floorTo, sum } from './numbers.js';

/** A data server that can take data. */
export interface MigrationTarget {
  id: string;
  host: string;
  freeBytes: number;
}

const MIN_SHARE_BYTES = 64 << 10;
const MAX_SHARES = 8;

/** The roomiest target that does not have one of `others`, on another host if there is one. */
function choose(targets: readonly MigrationTarget[], others: readonly string[]): string | undefined {
  const hosts = targets.filter(({ id }) => others.includes(id)).map(({ host }) => host);
  const free = targets.filter(({ id }) => !others.includes(id)).sort((a, b) => b.freeBytes - a.freeBytes);
  return (free.find(({ host }) => !hosts.includes(host)) ?? free[0])?.id;
}

/** Drops the objects that no stripe uses. */
function compact({ regions, objects, reason, copies }: FileLayout): FileLayout {
  const used = [...new Set(regions.flatMap(({ stripes }) => stripes.flatMap(({ copies }) => copies)))];
  const indexes = new Map(used.map((old, index) => [old, index]));
  return {
    regions: regions.map(({ start, stripes }) => ({
      start,
      stripes: stripes.map((stripe) => ({ ...stripe, copies: stripe.copies.flatMap((old) => indexes.get(old) ?? []) })),
    })),
    objects: used.flatMap((old) => objects[old] ?? []),
    reason,
    copies,
  };
}

/** The same mapping of bytes, with a region that starts at the round which holds `offset`. */
function splitAt(regions: readonly FileRegion[], offset: number): { before: FileRegion[]; from: FileRegion[] } {
  const index = regions.findLastIndex(({ start }) => start <= offset);
  const region = regions[index];
  const rounds = region ? Math.floor((offset - region.start) / roundBytes(region)) : 0;
  if (!region || rounds === 0) return { before: regions.slice(0, index), from: regions.slice(index) };
  const tail = {
    start: region.start + rounds * roundBytes(region),
    stripes: region.stripes.map((stripe) => ({ ...stripe, base: stripe.base + rounds * stripe.bytes })),
  };
  return { before: regions.slice(0, index + 1), from: [tail, ...regions.slice(index + 1)] };
}

/**
 * From about `offset` on, shares the stripes of the servers that are `full` among the targets, by their free space.
 * Undefined if there are too few targets.
 */
export function planMigrationOffServers(
  layout: FileLayout,
  offset: number,
  full: ReadonlySet<string>,
  targets: readonly MigrationTarget[],
  firstId: number,
): FileLayout | undefined {
  const roomy = targets.filter(({ id }) => !full.has(id)).sort((a, b) => b.freeBytes - a.freeBytes);
  const { before, from } = splitAt(layout.regions, offset);
  const objects = [...layout.objects];
  const add = (server: string): number => addObject(objects, firstId, server);
  const moved: FileRegion[] = [];
  for (const { start, stripes } of from) {
    const region: FileRegion = { start, stripes: [] };
    for (const stripe of stripes) {
      if (!copiesOf(layout, stripe).some(({ server }) => full.has(server))) region.stripes.push(stripe);
      else if (roomy.length < stripe.copies.length) return undefined;
      else {
        for (const { id, bytes } of shareOut(stripe.bytes, roomy)) {
          const servers = [id];
          for (let more = stripe.copies.length - 1; more > 0; more--)
            servers.push(...[choose(roomy, servers) ?? []].flat());
          region.stripes.push({ bytes, base: 0, copies: servers.map(add) });
        }
      }
    }
    moved.push(region);
  }
  return compact({ ...layout, regions: [...before, ...moved], objects });
}

/** `roomy` is sorted. The first takes what the rounding leaves. */
function shareOut(bytes: number, roomy: readonly MigrationTarget[]): { id: string; bytes: number }[] {
  const takers = roomy.slice(0, clamp(Math.floor(bytes / MIN_SHARE_BYTES), 1, MAX_SHARES));
  const freeBytes = 1 + sum(takers, (taker) => taker.freeBytes); // Never 0.
  const shares = takers.map(({ id, freeBytes: own }) => ({
    id,
    bytes: floorTo((bytes * own) / freeBytes, BLOCK_BYTES),
  }));
  if (shares[0]) shares[0].bytes += bytes - roundBytes({ stripes: shares });
  return shares.filter((share) => share.bytes > 0);
}

/** From about `offset` to the end of its region, the same servers in new objects, for a file that outgrows the old. */
export function planNewObjectsFrom(layout: FileLayout, offset: number, firstId: number): FileLayout {
  const { before, from } = splitAt(layout.regions, offset);
  const objects = [...layout.objects];
  const renew = ({ server }: StoredObject): number => addObject(objects, firstId, server);
  const renewed = from.slice(0, 1).map(({ start, stripes }) => ({
    start,
    stripes: stripes.map((stripe) => ({ bytes: stripe.bytes, base: 0, copies: copiesOf(layout, stripe).map(renew) })),
  }));
  return compact({ ...layout, regions: [...before, ...renewed, ...from.slice(1)], objects });
}
