import { BLOCK_BYTES } from '../../../policy/layout/layout.js';
import { timeAfter, type Attr } from '../../../wire/model/inode.js';

/** The effect of a batch of writes on a file's attributes. */
export interface AttrDelta {
  /** The highest offset at which one of the writes ends. */
  end: number;
  /** The total length of the writes. */
  bytes: number;
  mtimeNs: bigint;
  /** Identifies the last truncation that this client knew of at the first of the writes. */
  trimSeq: number;
}

/** The changes that this client's writes have made to a file's size and times, and that the metadata server lacks. */
export class DirtyAttrs {
  private dirty: AttrDelta | undefined;
  private flushing: AttrDelta | undefined;

  get isDirty(): boolean {
    return this.dirty !== undefined;
  }

  get end(): number {
    return Math.max(this.dirty?.end ?? 0, this.flushing?.end ?? 0);
  }

  /**
   * Whether some of the writes were made before this client learned of the truncation `trimSeq`. `end` may then be
   * wrong.
   */
  predates(trimSeq: number): boolean {
    return [this.dirty, this.flushing].some((delta) => delta && delta.trimSeq !== trimSeq);
  }

  /** Records one write. `serverAttr` holds the attributes as the metadata server has them. */
  add(end: number, bytes: number, serverAttr: Attr, trimSeq: number): void {
    const lastNs = (this.dirty ?? this.flushing)?.mtimeNs ?? serverAttr.ctimeNs;
    this.dirty ??= { end: 0, bytes: 0, mtimeNs: 0n, trimSeq };
    this.dirty.end = Math.max(this.dirty.end, end);
    this.dirty.bytes += bytes;
    this.dirty.mtimeNs = timeAfter(lastNs);
  }

  /** Returns the changes so far. They still count in `end` and `overlay` until `endFlush`. */
  beginFlush(): AttrDelta | undefined {
    this.flushing = this.dirty;
    this.dirty = undefined;
    return this.flushing;
  }

  endFlush(): void {
    this.flushing = undefined;
  }

  /** Returns the attributes as they will be once the writes are flushed. The allocated size is an estimate. */
  overlay(attr: Attr): Attr {
    const latest = this.dirty ?? this.flushing;
    if (!latest) return attr;
    const size = Math.max(attr.size, this.end);
    const addedBytes = (this.dirty?.bytes ?? 0) + (this.flushing?.bytes ?? 0);
    const usedBytes = Math.min(size, attr.allocatedBytes + addedBytes);
    const allocatedBytes = Math.max(attr.allocatedBytes, Math.ceil(usedBytes / BLOCK_BYTES) * BLOCK_BYTES);
    const { mtimeNs } = latest;
    return { ...attr, size, allocatedBytes, mtimeNs, ctimeNs: mtimeNs > attr.ctimeNs ? mtimeNs : attr.ctimeNs };
  }
}
