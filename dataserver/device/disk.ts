import { LRUCache } from 'lru-cache';
import { RWF_NOWAIT } from '../../base/native.js';
import { SEGMENT_BYTES } from '../objects/format.js';
import type { Objects } from '../objects/objects.js';
import { requestBlocks, warm } from '../objects/page-cache.js';
import type { Accounts } from './accounts.js';
import type { Device, Job } from './device.js';
import { ReadTimer } from './read-timer.js';
import type { Scheduler } from './scheduler.js';
import { Writeback } from './writeback.js';

/** A segment that was fetched this long ago may have left the cache. */
const FETCHED_MS = 2000;
/** A stream is fetched this far ahead of its reader, in the device's time. */
const AHEAD_SECONDS = 0.08;
const MAX_SEGMENTS_AHEAD = 4;

/** A real device behind the page cache. Only what has to wait for it passes the fair queue. */
export class Disk implements Device {
  private readonly writeback: Writeback;
  private readonly timer: ReadTimer;
  private readonly fetches = new LRUCache<string, { done: Promise<unknown>; expiresMs: number }>({ max: 1000 });
  private requested = Promise.resolve();
  private missedAtMs = -Infinity;

  constructor(
    private readonly objects: Objects,
    private readonly scheduler: Scheduler,
    private readonly accounts: Accounts,
  ) {
    this.writeback = new Writeback(accounts);
    this.timer = new ReadTimer(accounts);
  }

  async read<T>(job: Job, stream: boolean, attempt: (flags: number) => T | undefined): Promise<T | undefined> {
    const cached = attempt(RWF_NOWAIT);
    if (cached === undefined) this.missedAtMs = performance.now();
    const fetched = stream && performance.now() - this.missedAtMs < FETCHED_MS ? this.fetchSegments(job) : undefined;
    if (cached !== undefined) return cached;
    const late = fetched && (await fetched.then(() => attempt(RWF_NOWAIT)));
    if (late !== undefined) return late;
    await this.fetch(job);
    return attempt(0);
  }

  write<T>(job: Job, apply: () => T): T | Promise<T> {
    const write = (): T => {
      const result = apply();
      this.timer.disturb();
      this.writeback.note(job);
      return result;
    };
    if (!this.writeback.full) return write();
    return this.scheduler.run(job.uid, job.costSeconds, () => this.writeback.room().then(write));
  }

  /** A stream is read in whole segments, so that many streams do not make a disk seek. Resolves with the job's own. */
  private fetchSegments(job: Job): Promise<unknown> {
    const first = Math.floor(job.offset / SEGMENT_BYTES);
    const last = Math.floor((job.offset + job.length - 1) / SEGMENT_BYTES);
    const ahead = Math.min(
      MAX_SEGMENTS_AHEAD,
      Math.ceil(AHEAD_SECONDS / this.accounts.secondsFor('read', 'random', SEGMENT_BYTES)),
    );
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
      false,
      (object) => object && this.fetch({ object, offset, length, uid: job.uid, costSeconds }),
    );
    const done = fetched.catch(() => {});
    this.fetches.set(key, { done, expiresMs: Infinity });
    void done.then(() => this.fetches.set(key, { done, expiresMs: performance.now() + FETCHED_MS }));
    return done;
  }

  private fetch({ object, offset, length, uid, costSeconds }: Omit<Job, 'op'>): Promise<void> {
    return this.scheduler.run(uid, costSeconds, async () => {
      const startMs = performance.now();
      const { idle } = performance.eventLoopUtilization();
      // Jobs overlap, so that the device never waits for us, but each reaches it in one piece.
      if (length > SEGMENT_BYTES / 2)
        await (this.requested = this.requested.then(() => requestBlocks(object.fd, offset, length)));
      const parts = await warm(object.fd, offset, length);
      if (this.writeback.flushing > 0 || this.objects.durability.syncing > 0) this.timer.disturb();
      const idleMs = performance.eventLoopUtilization().idle - idle;
      this.timer.note({ length, seeks: Math.max(1, parts), startMs, endMs: performance.now(), idleMs });
    });
  }
}
