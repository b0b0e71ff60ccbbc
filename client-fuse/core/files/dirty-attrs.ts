import { BLOCK_BYTES } from '../../../policy/layout/layout.js';
import type { DelayedAttrs } from '../../../wire/calls/metadata.js';
import { timeAfter, withAttrs, type Attr } from '../../../wire/model/inode.js';

/** The effect of a batch of writes on a file's attributes. */
export interface AttrDelta {
  /** The highest offset at which one of the writes ends. */
  end: number;
  /** The total length of the writes. */
  bytes: number;
  /** Identifies the last truncation that this client knew of at the first of the writes. */
  trimSeq: number;
}

/** The changes that this client has made to a file's attributes, and that the metadata server lacks. */
export class DirtyAttrs {
  /** The attributes that a program has set. The object is replaced, and never changed. */
  delayed: DelayedAttrs | undefined;
  /** The modification time that goes with the writes: that of the last one, or one that has been set since. */
  mtimeNs = 0n;
  /** The time of the last write or delayed change. */
  ctimeNs = 0n;
  private dirty: AttrDelta | undefined;
  private flushing: AttrDelta | undefined;

  get isDirty(): boolean {
    return this.dirty !== undefined || this.delayed !== undefined;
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

  /** Returns the time for a change that is made now. `serverAttr` holds the attributes as the metadata server has them. */
  tick(serverAttr: Attr): bigint {
    this.ctimeNs = timeAfter(this.ctimeNs > serverAttr.ctimeNs ? this.ctimeNs : serverAttr.ctimeNs);
    return this.ctimeNs;
  }

  /** Records one write, which was made at `atNs`. */
  add(end: number, bytes: number, trimSeq: number, atNs: bigint): void {
    this.dirty ??= { end: 0, bytes: 0, trimSeq };
    this.dirty.end = Math.max(this.dirty.end, end);
    this.dirty.bytes += bytes;
    this.mtimeNs = atNs;
    if (this.delayed?.mtimeNs !== undefined) this.delayed = { ...this.delayed, mtimeNs: atNs };
  }

  delay(attrs: DelayedAttrs): void {
    this.delayed = { ...this.delayed, ...attrs };
    this.mtimeNs = attrs.mtimeNs ?? this.mtimeNs;
  }

  /** Records that the commit which carried `sent` has ended. */
  endDelay(sent: DelayedAttrs | undefined): void {
    if (this.delayed === sent) this.delayed = undefined;
  }

  /** Returns the writes so far. They still count in `end` and `overlay` until `endFlush`. */
  beginFlush(): AttrDelta | undefined {
    this.flushing = this.dirty;
    this.dirty = undefined;
    return this.flushing;
  }

  endFlush(): void {
    this.flushing = undefined;
  }

  /** Returns the attributes as they will be once everything is flushed. The allocated size is an estimate. */
  overlay(attr: Attr): Attr {
    const hasWrites = (this.dirty ?? this.flushing) !== undefined;
    if (!hasWrites && !this.delayed) return attr;
    const size = Math.max(attr.size, this.end);
    const addedBytes = (this.dirty?.bytes ?? 0) + (this.flushing?.bytes ?? 0);
    const usedBytes = Math.min(size, attr.allocatedBytes + addedBytes);
    const allocatedBytes = Math.max(attr.allocatedBytes, Math.ceil(usedBytes / BLOCK_BYTES) * BLOCK_BYTES);
    const ctimeNs = this.ctimeNs > attr.ctimeNs ? this.ctimeNs : attr.ctimeNs;
    const written = withAttrs(attr, {
      size,
      allocatedBytes,
      mtimeNs: hasWrites ? this.mtimeNs : attr.mtimeNs,
      ctimeNs,
    });
    return this.delayed ? withAttrs(written, this.delayed) : written;
  }
}
