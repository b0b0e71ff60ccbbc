import { BLOCK_BYTES } from '../../../policy/layout.js';
import { timeAfter, type Attr } from '../../../wire/model/inode.js';

export interface News {
  end: number;
  bytes: number;
  mtimeNs: bigint;
  /** The last truncation that was known at the first of the writes. */
  trimSeq: number;
}

/** What this client's writes have done to a file's size and times, until the metadata server knows it too. */
export class Unpublished {
  private waiting: News | undefined;
  private sending: News | undefined;

  get hasNews(): boolean {
    return this.waiting !== undefined;
  }

  get end(): number {
    return Math.max(this.waiting?.end ?? 0, this.sending?.end ?? 0);
  }

  /** Whether a truncation has been heard of since some of the writes, so that `end` may be wrong. */
  predates(trimSeq: number): boolean {
    return [this.waiting, this.sending].some((news) => news && news.trimSeq !== trimSeq);
  }

  /** `published` are the attributes that the metadata server has. */
  add(end: number, bytes: number, published: Attr, trimSeq: number): void {
    const lastNs = (this.waiting ?? this.sending)?.mtimeNs ?? published.ctimeNs;
    const news = (this.waiting ??= { end: 0, bytes: 0, mtimeNs: 0n, trimSeq });
    news.end = Math.max(news.end, end);
    news.bytes += bytes;
    news.mtimeNs = timeAfter(lastNs);
  }

  /** The news so far, which go on counting until `sent`. */
  take(): News | undefined {
    this.sending = this.waiting;
    this.waiting = undefined;
    return this.sending;
  }

  sent(): void {
    this.sending = undefined;
  }

  /** The attributes as they will be once the writes are published. */
  overlay(attr: Attr): Attr {
    const latest = this.waiting ?? this.sending;
    if (!latest) return attr;
    const size = Math.max(attr.size, this.end);
    const addedBytes = (this.waiting?.bytes ?? 0) + (this.sending?.bytes ?? 0);
    const usedBytes = Math.min(size, attr.allocatedBytes + addedBytes);
    const allocatedBytes = Math.max(attr.allocatedBytes, Math.ceil(usedBytes / BLOCK_BYTES) * BLOCK_BYTES);
    const { mtimeNs } = latest;
    return { ...attr, size, allocatedBytes, mtimeNs, ctimeNs: mtimeNs > attr.ctimeNs ? mtimeNs : attr.ctimeNs };
  }
}
