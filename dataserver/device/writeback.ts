import { closeSync, constants } from 'node:fs';
import { native, SYNC_RANGE_WAIT_AFTER, SYNC_RANGE_WRITE } from '../../wire/native.js';
import { Recent } from '../../wire/recent.js';
import { Signal } from '../../wire/timing.js';
import { SEGMENT_BYTES, segmentEnd, STRIDE_BYTES } from '../objects/format.js';
import type { Transfer } from './device.js';

const MAX_DIRTY_BYTES = 48 << 20;
/** A segment with less is left to the kernel, which merges small files better. */
const COUNTED_BYTES = 256 << 10;
const FLUSHES_AT_ONCE = 2;

interface Segment {
  path: string;
  key: string;
  index: number;
  bytes: number;
}

/**
 * Sends each segment to the device as soon as it is full, and holds writers back when the device falls behind.
 * Left alone, the kernel would start late, and then block the event loop in `write`.
 */
export class Writeback {
  flushing = 0;
  private readonly small = new Recent<string, Segment>(10_000);
  private readonly counted = new Map<string, Segment>();
  private readonly flushed = new Signal();
  private dirtyBytes = 0;

  get full(): boolean {
    return this.dirtyBytes > MAX_DIRTY_BYTES;
  }

  async room(): Promise<void> {
    while (this.full) await this.flushed.wait();
  }

  note({ object: { path }, offset, length }: Transfer): void {
    for (let at = offset; at < offset + length; at = segmentEnd(at)) {
      const index = Math.floor(at / SEGMENT_BYTES);
      const key = `${path}/${index}`;
      const bytes = Math.min(offset + length, segmentEnd(at)) - at;
      const segment = this.counted.get(key) ?? this.small.get(key) ?? { path, key, index, bytes: 0 };
      segment.bytes += bytes;
      if (this.counted.has(key)) this.dirtyBytes += bytes;
      else if (segment.bytes < COUNTED_BYTES) this.small.set(key, segment);
      else {
        this.small.delete(key);
        this.counted.set(key, segment);
        this.dirtyBytes += segment.bytes;
      }
    }
    this.pump();
  }

  private pump(): void {
    while (this.flushing < FLUSHES_AT_ONCE && this.dirtyBytes >= SEGMENT_BYTES) {
      const waiting = [...this.counted.values()];
      const next =
        waiting.find(({ bytes }) => bytes >= SEGMENT_BYTES) ??
        (this.dirtyBytes > MAX_DIRTY_BYTES / 2 ? waiting[0] : undefined);
      if (!next) return;
      this.counted.delete(next.key);
      void this.flush(next);
    }
  }

  /**
   * Waiting consumes a write error for that descriptor, which a later sync must still report. So this waits on a
   * descriptor of its own.
   */
  private async flush(segment: Segment): Promise<void> {
    this.flushing++;
    const fd = native.open(segment.path, constants.O_RDONLY);
    // If the object has been deleted, the call fails, and that is all.
    await native.syncRangeAsync(
      fd,
      segment.index * STRIDE_BYTES,
      STRIDE_BYTES,
      SYNC_RANGE_WRITE | SYNC_RANGE_WAIT_AFTER,
    );
    if (fd >= 0) closeSync(fd);
    this.flushing--;
    this.dirtyBytes -= segment.bytes;
    this.flushed.notify();
    this.pump();
  }
}
