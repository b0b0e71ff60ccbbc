import { LRUCache } from 'lru-cache';
import { RWF_NOWAIT } from '../../base/native.js';
import type { Awaitable } from '../../base/timing.js';
import { SEGMENT_BYTES } from '../objects/format.js';
import type { Objects } from '../objects/objects.js';
import { prefetch, startReadahead } from '../objects/page-cache.js';
import type { Accounts } from './accounts.js';
import type { Device, Job } from './device.js';
import { ReadTimer } from './read-timer.js';
import type { Scheduler } from './scheduler.js';
import { Writeback } from './writeback.js';

/** A segment that was fetched this long ago may have left the cache. */
const FETCHED_MS = 2000;
/** A stream is read ahead by this much device time, and twice as far once it has gone on for a whole segment. */
const AHEAD_SECONDS = 0.08;
const MAX_SEGMENTS_AHEAD = 4;

/** A real device behind the page cache. Only requests that have to wait for the device go through the fair queue. */
export class Disk implements Device {
  private readonly writeback: Writeback;
  private readonly timer: ReadTimer;
  private readonly fetches = new LRUCache<string, { done: Promise<unknown>; expiresMs: number }>({ max: 1000 });
  /** Chains the starts of large reads, so that they reach the kernel one after another. */
  private lastReadahead = Promise.resolve();
  private missedAtMs = -Infinity;

  constructor(
    private readonly objects: Objects,
    private readonly scheduler: Scheduler,
    private readonly accounts: Accounts,
  ) {
    this.writeback = new Writeback(accounts);
    this.timer = new ReadTimer(accounts);
  }

  read<T>(job: Job, stream: boolean, tryRead: (flags: number) => T | undefined): Awaitable<T | undefined> {
    const cached = tryRead(RWF_NOWAIT);
    if (cached === undefined) this.missedAtMs = performance.now();
    // Read ahead only while reads have recently missed the cache.
    const fetched = stream && performance.now() - this.missedAtMs < FETCHED_MS ? this.fetchSegments(job) : undefined;
    return cached ?? this.readUncached(job, fetched, tryRead);
  }

  write<T>(job: Job, apply: () => T): T | Promise<T> {
    const write = (): T => {
      const result = apply();
      this.timer.recordWriteActivity();
      this.writeback.recordWrite(job);
      return result;
    };
    if (!this.writeback.full) return write();
    return this.scheduler.run(job.uid, job.costSeconds, () => this.writeback.waitUntilNotFull().then(write));
  }

  private async readUncached<T>(
    job: Job,
    fetched: Promise<unknown> | undefined,
    tryRead: (flags: number) => T | undefined,
  ): Promise<T | undefined> {
    if (fetched) {
      await fetched;
      const result = tryRead(RWF_NOWAIT);
      if (result !== undefined) return result;
    }
    await this.fetch(job);
    return tryRead(0);
  }

  /**
   * Fetches whole segments for a stream, so that many streams do not make a disk seek for each small read. Resolves
   * when the segments that the job itself needs are cached.
   */
  private fetchSegments(job: Job): Promise<unknown> {
    const first = Math.floor(job.offset / SEGMENT_BYTES);
    const last = Math.floor((job.offset + job.length - 1) / SEGMENT_BYTES);
    const segmentSeconds = this.accounts.secondsFor('read', 'random', SEGMENT_BYTES);
    const growth = this.fetches.has(`${job.object.path}/${first - 1}`) ? 2 : 1;
    const ahead = growth * Math.min(MAX_SEGMENTS_AHEAD, Math.ceil(AHEAD_SECONDS / segmentSeconds));
    const own: Promise<unknown>[] = [];
    for (let index = first; index <= last + ahead && index * SEGMENT_BYTES < job.object.header.length; index++) {
      const done = this.fetchSegment(job, index);
      if (index <= last) own.push(done);
    }
    return Promise.all(own);
  }

  private fetchSegment(job: Job, index: number): Promise<unknown> {
    const { path, header } = job.object;
    const key = `${path}/${index}`;
    const known = this.fetches.get(key);
    if (known && performance.now() < known.expiresMs) return known.done;
    const offset = index * SEGMENT_BYTES;
    const length = Math.min(SEGMENT_BYTES, header.length - offset);
    const costSeconds = this.accounts.secondsFor('read', 'random', length);
    const fetched = this.objects.use(
      header,
      'existing',
      (object) => object && this.fetch({ object, offset, length, uid: job.uid, costSeconds }),
    );
    const done = fetched.catch(() => {
      // This only fills the cache. The read that needs the data meets the same error, and reports it.
    });
    this.fetches.set(key, { done, expiresMs: Infinity });
    void done.then(() => this.fetches.set(key, { done, expiresMs: performance.now() + FETCHED_MS }));
    return done;
  }

  private fetch({ object, offset, length, uid, costSeconds }: Omit<Job, 'op'>): Promise<void> {
    return this.scheduler.run(uid, costSeconds, async () => {
      const startMs = performance.now();
      const { idle } = performance.eventLoopUtilization();
      // Jobs overlap, so that the device never waits for us. The requests of two large jobs must not interleave,
      // though.
      if (length > SEGMENT_BYTES / 2) {
        this.lastReadahead = this.lastReadahead.then(() => startReadahead(object.fd, offset, length));
        await this.lastReadahead;
      }
      const uncachedRanges = await prefetch(object.fd, offset, length);
      if (this.writeback.flushing > 0 || this.objects.durability.syncing > 0) this.timer.recordWriteActivity();
      const idleMs = performance.eventLoopUtilization().idle - idle;
      this.timer.record({ length, seeks: Math.max(1, uncachedRanges), startMs, endMs: performance.now(), idleMs });
    });
  }
}
