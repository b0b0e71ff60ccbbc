import { closeSync, constants } from 'node:fs';
import { LRUCache } from 'lru-cache';
import { native, SYNC_RANGE_WAIT_AFTER, SYNC_RANGE_WRITE } from '../../base/native.js';
import { Signal } from '../../base/timing.js';
import { PAGE_BYTES, SEGMENT_BYTES, segmentEnd, STRIDE_BYTES } from '../objects/format.js';
import type { Accounts } from './accounts.js';
import type { Transfer } from './device.js';

/** Writers may be this much device time ahead of the device, within the two limits in bytes. */
const DIRTY_SECONDS = 2;
const MIN_DIRTY_BYTES = 32 << 20;
const MAX_DIRTY_BYTES = 256 << 20;
/** A segment with fewer dirty bytes is left to the kernel's writeback, which merges small files better. */
const COUNTED_BYTES = 256 << 10;
const MIN_FLUSHED_BACKLOG_BYTES = 1 << 20;
const FLUSHES_AT_ONCE = 2;
/** An idle device starts on partly written segments once they add up to this much device time. */
const PARTIAL_BACKLOG_SECONDS = 0.05;

interface Segment {
  path: string;
  key: string;
  index: number;
  /** The bytes that have been written since the last flush, and before it. */
  bytes: number;
  flushedBytes: number;
}

const keyOf = (path: string, index: number): string => `${path}/${index}`;
const isComplete = ({ bytes, flushedBytes }: Segment): boolean => bytes + flushedBytes >= SEGMENT_BYTES;

/**
 * Flushes dirty segments early, and makes writers wait when the device falls behind. Left to itself, the kernel would
 * start flushing late, and would then block the event loop in `write`.
 */
export class Writeback {
  /** The number of flushes in progress. */
  flushing = 0;
  /** Dirty segments start in `small`. At `COUNTED_BYTES` they go to `counted`, and are added to `dirtyBytes`. */
  private readonly small = new LRUCache<string, Segment>({ max: 10_000 });
  private readonly counted = new Map<string, Segment>();
  private readonly flushed = new Signal();
  private dirtyBytes = 0;
  /** Flushing this segment next needs no seek. */
  private nextKey = '';

  constructor(private readonly accounts: Accounts) {}

  get full(): boolean {
    const { dirtyBytes } = this;
    if (dirtyBytes <= MIN_DIRTY_BYTES) return false;
    return dirtyBytes > MAX_DIRTY_BYTES || this.accounts.secondsFor('write', 'sequential', dirtyBytes) > DIRTY_SECONDS;
  }

  async waitUntilNotFull(): Promise<void> {
    while (this.full) await this.flushed.wait();
  }

  recordWrite({ object: { path }, offset, length }: Transfer): void {
    for (let at = offset; at < offset + length; at = segmentEnd(at)) {
      const index = Math.floor(at / SEGMENT_BYTES);
      const key = keyOf(path, index);
      const bytes = Math.min(offset + length, segmentEnd(at)) - at;
      const segment = this.counted.get(key) ?? this.small.get(key) ?? { path, key, index, bytes: 0, flushedBytes: 0 };
      segment.bytes += bytes;
      if (this.counted.has(key)) this.dirtyBytes += bytes;
      else if (segment.bytes < COUNTED_BYTES) this.small.set(key, segment);
      else {
        this.small.delete(key);
        this.counted.set(key, segment);
        this.dirtyBytes += segment.bytes;
      }
    }
    this.startFlushes();
  }

  private startFlushes(): void {
    while (this.flushing < FLUSHES_AT_ONCE && this.dirtyBytes >= MIN_FLUSHED_BACKLOG_BYTES) {
      const segment = this.chooseSegment();
      if (!segment) return;
      const { key, path, index, bytes, flushedBytes } = segment;
      this.counted.delete(key);
      if (!isComplete(segment)) this.small.set(key, { key, path, index, bytes: 0, flushedBytes: flushedBytes + bytes });
      this.nextKey = keyOf(path, index + 1);
      void this.flush(segment);
    }
  }

  /**
   * Flushing whole segments saves seeks, so a partly written one is flushed only when writers have to wait, or when the
   * device would be idle with work waiting.
   */
  private chooseSegment(): Segment | undefined {
    const next = this.counted.get(this.nextKey);
    if (next && isComplete(next)) return next;
    let fullest: Segment | undefined;
    for (const segment of this.counted.values()) {
      if (isComplete(segment)) return segment;
      if (segment.bytes > (fullest?.bytes ?? 0)) fullest = segment;
    }
    const backlogSeconds = this.accounts.secondsFor('write', 'sequential', this.dirtyBytes);
    return this.full || (this.flushing === 0 && backlogSeconds > PARTIAL_BACKLOG_SECONDS) ? fullest : undefined;
  }

  /**
   * Waiting for writeback consumes a descriptor's pending write error, which a later sync must still report. This
   * therefore opens a descriptor of its own.
   */
  private async flush(segment: Segment): Promise<void> {
    this.flushing++;
    const fd = native.open(segment.path, constants.O_RDONLY);
    // The page of checksums will change again until the segment is complete.
    const skipped = isComplete(segment) ? 0 : PAGE_BYTES;
    const start = segment.index * STRIDE_BYTES + skipped;
    // The result is ignored: the object may have been deleted, and the object's next sync reports a write error.
    await native.syncRangeAsync(fd, start, STRIDE_BYTES - skipped, SYNC_RANGE_WRITE | SYNC_RANGE_WAIT_AFTER);
    if (fd >= 0) closeSync(fd);
    this.flushing--;
    this.dirtyBytes -= segment.bytes;
    this.flushed.notify();
    this.startFlushes();
  }
}
