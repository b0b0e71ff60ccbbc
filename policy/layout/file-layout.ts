// The layout of one file: which objects hold its stripes, and how file offsets map to object offsets.
//
// An object is a file on a data server. The objects that hold the same bytes form a copy set. A column is one stripe's
// bytes over all rounds of a region, and lies contiguously in each object of its copy set. A span is the part of a
// column that one read or write touches. Regions, stripes and rounds are defined in layout.ts.

import { at, required } from '../assert.js';
import { largest, sum } from '../numbers.js';
import { roundBytes, serversOf, stripeOn, type Copies, type Region } from './layout.js';

/**
 * Damage that a check has found in an object and has not repaired:
 * - `repairable`: another copy has the damaged blocks intact.
 * - `corrupt`: some blocks are intact in no copy.
 * - `lost`: the whole object is missing or outdated.
 * - `conflict`: the object differs from another copy, and nothing shows which is correct.
 */
export type Fault = 'repairable' | 'corrupt' | 'lost' | 'conflict';

/** One file on one data server. */
export interface StoredObject {
  id: number;
  server: string;
  allocatedBytes: number;
  /** The object is known to exist, so its absence means damage rather than a hole in the file. */
  written: boolean;
  /** The object may have missed writes. It is neither read nor written until it has been repaired. */
  stale: boolean;
  /** The version rises with writes and is the same for all copies. An object on disk with a lower one is outdated. */
  version: number;
  /**
   * For a stale copy, the generation since which the other copies have recorded the blocks that it missed.
   * It is 0 if any block may be wrong.
   */
  missedFrom: number;
  fault: Fault | null;
}

export interface FileStripe {
  bytes: number;
  /** The object offset at which the stripe's column starts. The bytes of successive rounds follow without gaps. */
  base: number;
  /** The objects that hold the stripe, as indexes into `FileLayout.objects`. */
  copies: number[];
}

export interface FileRegion {
  start: number;
  stripes: FileStripe[];
}

export interface FileLayout {
  regions: FileRegion[];
  objects: StoredObject[];
  /** Why the file has this layout, in words for the administrator. */
  reason: string;
  /** How many copies the file should have, which may be more than there were servers for. See `copiesWanted`. */
  copies: Copies;
}

export interface Range {
  offset: number;
  length: number;
}

/**
 * One stripe's part of a range of the file. `offset` and `length` give one contiguous range of the stripe's objects.
 */
export interface Span extends Range {
  stripe: FileStripe;
  /** The same bytes as ranges of the file, where the other stripes lie between them. */
  pieces: Range[];
}

/** One stripe over all rounds of its region, with the figures that are needed to convert offsets. */
export interface Column {
  stripe: FileStripe;
  /** The file offset of the column's first byte. */
  first: number;
  roundBytes: number;
  regionEnd: number;
}

export function newObject(id: number, server: string): StoredObject {
  return { id, server, allocatedBytes: 0, written: false, stale: false, version: 0, missedFrom: 0, fault: null };
}

/** Appends a new object and returns its index. Its id is `firstId` plus that index, which makes it unique. */
export function addObject(objects: StoredObject[], firstId: number, server: string): number {
  const index = objects.length;
  objects.push(newObject(firstId + index, server));
  return index;
}

/** Makes the layout of a new file. Each stripe gets objects of its own, with ids from `firstId` up. */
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
  return stripe.copies.map((index) => at(layout.objects, index));
}

/** The copies of a stripe that are not stale. */

export function goodCopiesOf(layout: FileLayout, stripe: FileStripe): StoredObject[] {
  const good: StoredObject[] = [];
  for (const index of stripe.copies) {
    const object = at(layout.objects, index);
    if (!object.stale) good.push(object);
  }
  return good;
}

export function hasMultipleCopies(layout: FileLayout): boolean {
  return layout.regions.some(({ stripes }) => stripes.some(({ copies }) => copies.length > 1));
}

/** A layout that was stored in format 1 does not record the wanted number, and wants as many copies as it has. */
export function copiesWanted(layout: FileLayout): Copies {
  const widest = largest(layout.regions, ({ stripes }) => largest(stripes, ({ copies }) => copies.length));
  return Math.max(layout.copies, widest) as Copies;
}

/** Returns the copy sets, stale copies included. A set that several regions share is listed once. */
export function copySets(layout: FileLayout): StoredObject[][] {
  const stripes = new Map<number, FileStripe>();
  for (const region of layout.regions) {
    for (const stripe of region.stripes) stripes.set(at(stripe.copies, 0), stripe);
  }
  return [...stripes.values()].map((stripe) => copiesOf(layout, stripe));
}

/** The copy sets that hold data when the file is `size` bytes long. */
export function copySetsWithData(layout: FileLayout, size: number): StoredObject[][] {
  const lengths = objectLengths(layout, size);
  return copySets(layout).filter((copies) => copies.some((copy) => copy.written && lengths.get(copy) !== 0));
}

/** The layout in the form that users give it: with the names of servers, and without objects. */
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
  // A stripe whose copies are all stale counts as 0.
  const counted = new Set(columnsOf(layout).map(({ stripe }) => goodCopiesOf(layout, stripe)[0]));
  return sum(counted, (object) => object?.allocatedBytes ?? 0);
}

/** Splits a range of the file into one span for each stripe that it touches. */
export function spansOf(layout: FileLayout, offset: number, length: number): Span[] {
  const spans: Span[] = [];
  const end = offset + length;
  for (const [index, region] of layout.regions.entries()) {
    const to = Math.min(end, layout.regions[index + 1]?.start ?? Infinity);
    if (region.start < to && offset < to) addSpans(spans, region, Math.max(offset, region.start), to);
  }
  return spans;
}

/** Appends the spans of the file range from `from` to `to`, which must lie within `region`. */
function addSpans(spans: Span[], region: FileRegion, from: number, to: number): void {
  const bytesPerRound = roundBytes(region);
  const spanByStripe: (Span | undefined)[] = [];
  let stripeStart = from - ((from - region.start) % bytesPerRound);
  for (let round = (stripeStart - region.start) / bytesPerRound; stripeStart < to; round++) {
    let index = 0;
    for (const stripe of region.stripes) {
      if (stripeStart >= to) break;
      const offset = Math.max(from, stripeStart);
      const length = Math.min(to, stripeStart + stripe.bytes) - offset;
      if (length > 0) {
        let span = spanByStripe[index];
        if (!span) {
          span = { stripe, offset: stripe.base + round * stripe.bytes + (offset - stripeStart), length: 0, pieces: [] };
          spanByStripe[index] = span;
          spans.push(span);
        }
        addPiece(span, offset, length);
      }
      stripeStart += stripe.bytes;
      index++;
    }
  }
}

function addPiece(span: Span, offset: number, length: number): void {
  const last = span.pieces.at(-1);
  if (last && last.offset + last.length === offset) last.length += length;
  else span.pieces.push({ offset, length });
  span.length += length;
}

export function columnsOf(layout: FileLayout): Column[] {
  const columns: Column[] = [];
  for (const [index, region] of layout.regions.entries()) {
    const bytesPerRound = roundBytes(region);
    const regionEnd = layout.regions[index + 1]?.start ?? Infinity;
    let first = region.start;
    for (const stripe of region.stripes) {
      columns.push({ stripe, first, roundBytes: bytesPerRound, regionEnd });
      first += stripe.bytes;
    }
  }
  return columns;
}

/** The object offset of the column's first byte at or after `fileOffset`. */
export function toObjectOffset(column: Column, fileOffset: number): number {
  const distance = Math.max(0, Math.min(fileOffset, column.regionEnd) - column.first);
  const within = distance % column.roundBytes;
  const { base, bytes } = column.stripe;
  return base + ((distance - within) / column.roundBytes) * bytes + Math.min(within, bytes);
}

/** The file offset of a byte of the column's objects, or undefined if it belongs to another region. */
export function toFileOffset(column: Column, objectOffset: number): number | undefined {
  const distance = objectOffset - column.stripe.base;
  const within = distance % column.stripe.bytes;
  const offset = column.first + ((distance - within) / column.stripe.bytes) * column.roundBytes + within;
  return distance >= 0 && offset < column.regionEnd ? offset : undefined;
}

/** The range of the column's objects that holds its part of the file range from `from` to `to`. */
export function columnRange(column: Column, from: number, to: number): Range {
  const offset = toObjectOffset(column, from);
  return { offset, length: toObjectOffset(column, to) - offset };
}

/** The greatest length that each object can have when the file is `size` bytes long. */
export function objectLengths(layout: FileLayout, size: number): Map<StoredObject, number> {
  const lengths = new Map(layout.objects.map((object) => [object, 0]));
  for (const column of columnsOf(layout)) {
    const { offset, length } = columnRange(column, 0, size);
    if (length <= 0) continue;
    for (const object of copiesOf(layout, column.stripe)) {
      lengths.set(object, Math.max(required(lengths.get(object), "an object's length"), offset + length));
    }
  }
  return lengths;
}
