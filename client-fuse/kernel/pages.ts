// Keeps the kernel's page cache consistent with changes that do not go through it: those of other clients, and our own
// writes that bypass it.
import type { Range } from '../../policy/layout/file-layout.js';
import type { OpenFile } from '../core/files/open-file.js';
import type { Context } from './context.js';

/**
 * Drops the kernel's cached attributes and pages of a file, if we know that another client has changed it since they
 * were cached. Returns a promise only if there are pages to drop.
 */
export function invalidateIfOutdated({ nodes, device }: Context, { placed }: OpenFile): Promise<void> | undefined {
  const { ino, foreignVersion } = placed;
  const { version } = placed.attr;
  const node = nodes.get(ino);
  // Pages of a later version than the file's are outdated too, because a power loss can set the version back.
  if (!node || (foreignVersion <= node.pagesVersion && node.pagesVersion <= version)) return undefined;
  if (node.hasPages) {
    return device.invalidatePages(ino).then(() => {
      node.pagesVersion = version;
    });
  }
  device.invalidateAttributes(ino);
  node.pagesVersion = version;
  return undefined;
}

/** Returns the up to two pieces of `range` that lie outside `hole`. */
function subtractRange(range: Range, hole: Range): Range[] {
  const end = range.offset + range.length;
  const beforeEnd = Math.min(end, hole.offset);
  const afterStart = Math.max(range.offset, hole.offset + hole.length);
  const before = { offset: range.offset, length: beforeEnd - range.offset };
  const after = { offset: afterStart, length: end - afterStart };
  return [before, after].filter((piece) => piece.length > 0);
}

/**
 * Keeps a memory map from undoing a write that bypasses the page cache.
 *
 * The kernel drops the pages that such a write touches, and then sends us the write. In between, a map can fault one of
 * them in again, with the old bytes, and later write the whole page back. So if a write may have raced with such a
 * read, we drop its pages once more before we answer it. Until then its range is protected: it is left out of any pages
 * that the kernel writes back.
 */
class PageRaces {
  /** These bounds enclose all that has been read into the page cache while the file was open for writing. */
  private readStart = Infinity;
  private readEnd = 0;
  private readonly protectedRanges = new Set<Range>();

  recordRead(offset: number, length: number): void {
    this.readStart = Math.min(this.readStart, offset);
    this.readEnd = Math.max(this.readEnd, offset + length);
  }

  /**
   * Must be called right after the write has been queued, from when on reads return its bytes. Returns a promise only
   * if the write may have raced with a read. That promise never rejects.
   */
  protect({ device }: Context, ino: number, range: Range): Promise<void> | undefined {
    if (range.offset >= this.readEnd || range.offset + range.length <= this.readStart) return undefined;
    this.protectedRanges.add(range);
    return device.invalidatePages(ino, range.offset, range.length).then(() => {
      // Some kernels drop a dirty page as soon as they have queued its write-back. Handle that while the range is
      // protected.
      device.drain();
      this.protectedRanges.delete(range);
    });
  }

  /** Returns the pieces of a write-back that lie outside all protected ranges. */
  excludeProtected(range: Range): Range[] {
    let pieces = [range];
    for (const hole of this.protectedRanges) pieces = pieces.flatMap((piece) => subtractRange(piece, hole));
    return pieces;
  }
}

const racesByFile = new WeakMap<OpenFile, PageRaces>();

/** Returns undefined if no read of the file can have raced with a write. */
export function pageRacesOf(file: OpenFile): PageRaces | undefined {
  return racesByFile.get(file);
}

export function recordPageCacheRead({ nodes }: Context, file: OpenFile, offset: number, length: number): void {
  const node = nodes.get(file.placed.ino);
  if (node) node.hasPages = true;
  if (file.writers === 0) return;
  let races = racesByFile.get(file);
  if (!races) {
    races = new PageRaces();
    racesByFile.set(file, races);
  }
  races.recordRead(offset, length);
}
