import { BLOCK_BYTES } from '../../../policy/layout.js';
import { timeAfter, type Attr } from '../../../wire/model/inode.js';

export interface AttrDelta {
  end: number;
  bytes: number;
  mtimeNs: bigint;
  /** The last truncation that was known at the first of the writes. */
  trimSeq: number;
}

/** What this client's writes have done to a file's size and times, until the metadata server knows it too. */
export class DirtyAttrs {
  private dirty: AttrDelta | undefined;
  private flushing: AttrDelta | undefined;

  get isDirty(): boolean {
    return this.dirty !== undefined;
  }

  get end(): number {
    return Math.max(this.dirty?.end ?? 0, this.flushing?.end ?? 0);
  }

  /** Whether a truncation has been heard of since some of the writes, so that `end` may be wrong. */
  predates(trimSeq: number): boolean {
    return [this.dirty, this.flushing].some((news) => news && news.trimSeq !== trimSeq);
  }

  /** `published` are the attributes that the metadata server has. */
  add(end: number, bytes: number, published: Attr, trimSeq: number): void {
    const lastNs = (this.dirty ?? this.flushing)?.mtimeNs ?? published.ctimeNs;
    const news = (this.dirty ??= { end: 0, bytes: 0, mtimeNs: 0n, trimSeq });
    news.end = Math.max(news.end, end);
    news.bytes += bytes;
    news.mtimeNs = timeAfter(lastNs);
  }

  /** The news so far, which go on counting until `sent`. */
  beginFlush(): AttrDelta | undefined {
    this.flushing = this.dirty;
    this.dirty = undefined;
    return this.flushing;
  }

  endFlush(): void {
    this.flushing = undefined;
  }

  /** The attributes as they will be once the writes are published. */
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
