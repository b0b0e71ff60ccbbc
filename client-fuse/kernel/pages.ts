// Keeps the kernel's page cache in step with changes that pass it by.
import type { Range } from '../../policy/file-layout.js';
import type { OpenFile } from '../core/files/open-file.js';
import type { Context } from './context.js';

/** Drops what the kernel has of a file that another client has changed, as far as we have heard. */
export function dropOutdated({ nodes, device }: Context, { placed }: OpenFile): Promise<void> | undefined {
  const { ino, foreignVersion } = placed;
  const { version } = placed.attr;
  const node = nodes.get(ino);
  // A power cut can turn a version back.
  if (!node || (foreignVersion <= node.pagesVersion && node.pagesVersion <= version)) return undefined;
  if (node.hasPages) return device.invalidatePages(ino).then(() => void (node.pagesVersion = version));
  device.invalidateAttributes(ino);
  node.pagesVersion = version;
  return undefined;
}

/**
 * The kernel drops the pages that a direct write touches, and then sends the write. In between, a map can fault one in
 * again, with the old bytes, and later write all of it back. So a change that may have raced with such a read is not
 * answered until its pages have been dropped again, and until then its bytes are left out of what is written back.
 */
class PageRaces {
  /** Spans what has been read into the cache while the file was open for writing. */
  private start = Infinity;
  private end = 0;
  private readonly guarded = new Set<Range>();

  noteRead(offset: number, length: number): void {
    this.start = Math.min(this.start, offset);
    this.end = Math.max(this.end, offset + length);
  }

  /** Comes right after the change has been put in order with reads. The promise, if there is one, never fails. */
  guard({ device }: Context, ino: number, range: Range): Promise<void> | undefined {
    if (range.offset >= this.end || range.offset + range.length <= this.start) return undefined;
    this.guarded.add(range);
    return device.invalidatePages(ino, range.offset, range.length).then(() => {
      // Some kernels drop a page as soon as they have queued its bytes.
      device.drain();
      this.guarded.delete(range);
    });
  }

  /** The parts of pages being written back that no guarded change has touched. */
  unguarded(range: Range): Range[] {
    let parts = [range];
    for (const { offset, length } of this.guarded) {
      parts = parts.flatMap((part) => {
        const [end, resume] = [part.offset + part.length, Math.max(part.offset, offset + length)];
        const before = { offset: part.offset, length: Math.min(end, offset) - part.offset };
        return [before, { offset: resume, length: end - resume }].filter((rest) => rest.length > 0);
      });
    }
    return parts;
  }
}

const races = new WeakMap<OpenFile, PageRaces>();

/** Undefined if nothing can have raced. */
export function racesOf(file: OpenFile): PageRaces | undefined {
  return races.get(file);
}

export function noteCachedRead({ nodes }: Context, file: OpenFile, offset: number, length: number): void {
  const node = nodes.get(file.placed.ino);
  if (node) node.hasPages = true;
  if (file.writers === 0) return;
  if (!races.has(file)) races.set(file, new PageRaces());
  races.get(file)?.noteRead(offset, length);
}
