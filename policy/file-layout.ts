import { roundBytes, serversOf, stripeOn, type Copies, type Region } from './layout.js';
import { largest, sum } from './numbers.js';

/**
 * What a check has found wrong with an object, and left so:
 * `repairable` has a sound copy beside it, `corrupt` has blocks that no copy can give, `lost` is missing or outdated
 * as a whole, and `conflict` differs from its other copy with nothing to show which is right.
 */
export type Fault = 'repairable' | 'corrupt' | 'lost' | 'conflict';

/** One file on one data server. */
export interface StoredObject {
  id: number;
  server: string;
  allocatedBytes: number;
  /** Known to exist, so that its absence is damage and not a hole. */
  written: boolean;
  /** It may have missed writes, and is neither read nor written until it has been repaired. */
  stale: boolean;
  /** Rises with the writes to it, and is the same for all copies. An object with a lower one is from the past. */
  version: number;
  /** For a stale copy: the generation from which the others record the blocks that it misses. 0 if any may be wrong. */
  missedFrom: number;
  fault: Fault | null;
}

/** Its bytes of one round after another lie densely in each of the objects `copies`, from the offset `base`. */
export interface FileStripe {
  bytes: number;
  base: number;
  copies: number[];
}

export interface FileRegion {
  start: number;
  stripes: FileStripe[];
}

/** A layout as one file has it. The stripes' `copies` are indexes into `objects`. */
export interface FileLayout {
  regions: FileRegion[];
  objects: StoredObject[];
  reason: string;
  /** How many copies the file should have, which may be more than there were servers for. See `copiesWanted`. */
  copies: Copies;
}

export interface Range {
  offset: number;
  length: number;
}

/** What one stripe holds of a range of the file: one range of its objects, in pieces that lie apart in the file. */
export interface Span extends Range {
  stripe: FileStripe;
  pieces: Range[];
}

/** A stripe with what is needed to convert offsets. */
export interface Column {
  stripe: FileStripe;
  /** The file offset of its first byte. */
  first: number;
  roundBytes: number;
  regionEnd: number;
}

export function newObject(id: number, server: string): StoredObject {
  return { id, server, allocatedBytes: 0, written: false, stale: false, version: 0, missedFrom: 0, fault: null };
}

/** Appends a new object and returns its index. Its id is `firstId` plus that index, and so is used by no other. */
export function addObject(objects: StoredObject[], firstId: number, server: string): number {
  return objects.push(newObject(firstId + objects.length, server)) - 1;
}

/** Gives each stripe objects of its own, with ids from `firstId`. */
export function instantiateLayout(
  regions: readonly Region[],
  copies: Copies,
  firstId: number,
  reason: string,
): FileLayout {
  const objects: StoredObject[] = [];
  const add = (server: string): number => addObject(objects, firstId, server);
  const fileRegions = regions.map(({ start, stripes }) => ({
    start,
    stripes: stripes.map((stripe) => ({
      bytes: stripe.bytes,
      base: 0,
      copies: serversOf(stripe).slice(0, copies).map(add),
    })),
  }));
  return { regions: fileRegions, objects, reason, copies };
}

export function copiesOf(layout: FileLayout, stripe: FileStripe): StoredObject[] {
  return stripe.copies.flatMap((index) => layout.objects[index] ?? []);
}

export function goodCopiesOf(layout: FileLayout, stripe: FileStripe): StoredObject[] {
  const good: StoredObject[] = [];
  for (const index of stripe.copies) {
    const object = layout.objects[index];
    if (object && !object.stale) good.push(object);
  }
  return good;
}

export function hasMultipleCopies(layout: FileLayout): boolean {
  return layout.regions.some(({ stripes }) => stripes.some(({ copies }) => copies.length > 1));
}

/** A layout of format 1 does not say, and wants as many as it has. */
export function copiesWanted(layout: FileLayout): Copies {
  const widest = largest(layout.regions, ({ stripes }) => largest(stripes, ({ copies }) => copies.length));
  return Math.max(layout.copies, widest) as Copies;
}

/** The objects that hold the same bytes, stale ones too. Regions may share such a set, and it comes once. */
export function copySets(layout: FileLayout): StoredObject[][] {
  const stripes = new Map<number | undefined, FileStripe>();
  for (const region of layout.regions) for (const stripe of region.stripes) stripes.set(stripe.copies[0], stripe);
  return [...stripes.values()].map((stripe) => copiesOf(layout, stripe));
}

/** The replica sets that have data of a file of `size` bytes. */
export function copySetsWithData(layout: FileLayout, size: number): StoredObject[][] {
  const lengths = objectLengths(layout, size);
  return copySets(layout).filter((copies) => copies.some((copy) => copy.written && lengths.get(copy) !== 0));
}

/** The layout as users write it. */
export function regionsOf(layout: FileLayout): Region[] {
  return layout.regions.map(({ start, stripes }) => ({
    start,
    stripes: stripes.map((stripe) =>
      stripeOn(
        copiesOf(layout, stripe).map(({ server }) => server),
        stripe.bytes,
      ),
    ),
  }));
}

/** The space that one copy of the file takes. */
export function allocatedBytesOf(layout: FileLayout): number {
  const counted = new Set(columnsOf(layout).map(({ stripe }) => goodCopiesOf(layout, stripe)[0]));
  return sum(counted, (object) => object?.allocatedBytes ?? 0);
}

export function spansOf(layout: FileLayout, offset: number, length: number): Span[] {
  const spans: Span[] = [];
  const end = offset + length;
  for (const [index, region] of layout.regions.entries()) {
    const to = Math.min(end, layout.regions[index + 1]?.start ?? Infinity);
    if (region.start < to && offset < to) addSpans(spans, region, Math.max(offset, region.start), to);
  }
  return spans;
}

function addSpans(spans: Span[], region: FileRegion, from: number, to: number): void {
  const size = roundBytes(region);
  const open: (Span | undefined)[] = [];
  let edge = from - ((from - region.start) % size);
  for (let round = (edge - region.start) / size; edge < to; round++) {
    for (let slot = 0, stripe = region.stripes[0]; stripe && edge < to; stripe = region.stripes[++slot]) {
      const offset = Math.max(from, edge);
      const length = Math.min(to, edge + stripe.bytes) - offset;
      if (length > 0) {
        let span = open[slot];
        if (!span) {
          span = { stripe, offset: stripe.base + round * stripe.bytes + (offset - edge), length: 0, pieces: [] };
          spans.push((open[slot] = span));
        }
        const last = span.pieces.at(-1);
        if (last && last.offset + last.length === offset) last.length += length;
        else span.pieces.push({ offset, length });
        span.length += length;
      }
      edge += stripe.bytes;
    }
  }
}

export function columnsOf(layout: FileLayout): Column[] {
  return layout.regions.flatMap((region, index) => {
    const shared = { roundBytes: roundBytes(region), regionEnd: layout.regions[index + 1]?.start ?? Infinity };
    let next = region.start;
    return region.stripes.map((stripe) => ({ stripe, first: (next += stripe.bytes) - stripe.bytes, ...shared }));
  });
}

/** The object offset of the lane's first byte at or after `fileOffset`. */
export function toObjectOffset(lane: Column, fileOffset: number): number {
  const distance = Math.max(0, Math.min(fileOffset, lane.regionEnd) - lane.first);
  const within = distance % lane.roundBytes;
  const { base, bytes } = lane.stripe;
  return base + ((distance - within) / lane.roundBytes) * bytes + Math.min(within, bytes);
}

/** The file offset of a byte of the lane's objects, or undefined if it belongs to another region. */
export function toFileOffset(lane: Column, objectOffset: number): number | undefined {
  const distance = objectOffset - lane.stripe.base;
  const within = distance % lane.stripe.bytes;
  const offset = lane.first + ((distance - within) / lane.stripe.bytes) * lane.roundBytes + within;
  return distance >= 0 && offset < lane.regionEnd ? offset : undefined;
}

/** The range of its objects that a lane has of the file's bytes from `from` to `to`. */
export function columnRange(lane: Column, from: number, to: number): Range {
  const offset = toObjectOffset(lane, from);
  return { offset, length: toObjectOffset(lane, to) - offset };
}

/** How long each object is at most in a file of `size` bytes. */
export function objectLengths(layout: FileLayout, size: number): Map<StoredObject, number> {
  const lengths = new Map(layout.objects.map((object) => [object, 0]));
  for (const lane of columnsOf(layout)) {
    const { offset, length } = columnRange(lane, 0, size);
    for (const object of length > 0 ? copiesOf(layout, lane.stripe) : []) {
      lengths.set(object, Math.max(lengths.get(object) ?? 0, offset + length));
    }
  }
  return lengths;
}
