import { RWF_NOWAIT } from '../../wire/native.js';
import { Recent } from '../../wire/recent.js';
import { request, warm } from '../objects/blocks.js';
import { SEGMENT_BYTES } from '../objects/format.js';
import type { Objects } from '../objects/objects.js';
import type { Accounts } from './accounts.js';
import type { Device, Job } from './device.js';
import type { Scheduler } from './scheduler.js';
import { Writeback } from './writeback.js';

/** A segment that was fetched this long ago may have left the cache. */
const FETCHED_MS = 2000;
/** A stream is fetched this far ahead of its reader, in the device's time. */
const AHEAD_SECONDS = 0.08;
const MAX_SEGMENTS_AHEAD = 4;
const TIMED_TOGETHER = 8;

interface Timed {
  length: number;
  seeks: number;
  seconds: number;
  telling: boolean;
}

/** A real device behind the page cache. Only what has to wait for it passes the fair queue. */
export class Disk implements Device {
  private readonly writeback: Writeback;
  private readonly fetches = new Recent<string, { done: Promise<unknown>; expiresMs: number }>(1000);
  private readonly timed: Timed[] = [];
  private requested = Promise.resolve();
  private missedAtMs = -Infinity;
  private freeAtMs = 0;
  private disturbedAtMs = 0;

  constructor(
    private readonly objects: Objects,
    private readonly scheduler: Scheduler,
    private readonly accounts: Accounts,
  ) {
    this.writeback = new Writeback(accounts);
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
      this.disturbedAtMs = performance.now();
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
      (object) => object && this.fetch({ ...job, object, offset, length, costSeconds, access: 'random' }),
    );
    const done = fetched.catch(() => {});
    this.fetches.set(key, { done, expiresMs: Infinity });
    void done.then(() => this.fetches.set(key, { done, expiresMs: performance.now() + FETCHED_MS }));
    return done;
  }

  private fetch({ object, offset, length, uid, costSeconds }: Job): Promise<void> {
    return this.scheduler.run(uid, costSeconds, async () => {
      const startMs = performance.now();
      const { idle } = performance.eventLoopUtilization();
      // Jobs overlap, so that the device never waits for us, but each reaches it in one piece.
      if (length > SEGMENT_BYTES / 2)
        await (this.requested = this.requested.then(() => request(object.fd, offset, length)));
      const parts = await warm(object.fd, offset, length);
      const nowMs = performance.now();
      // A time says something about the device only if writes did not compete for it, nor we for the processor.
      if (this.writeback.flushing > 0 || this.objects.durability.syncing > 0) this.disturbedAtMs = nowMs;
      const waited = performance.eventLoopUtilization().idle - idle > 0.8 * (nowMs - startMs);
      const seconds = (nowMs - Math.max(startMs, this.freeAtMs)) / 1000;
      this.freeAtMs = nowMs;
      const telling = waited && startMs - this.disturbedAtMs > FETCHED_MS;
      this.observe({ length, seeks: Math.max(1, parts), seconds, telling });
    });
  }

  /** Reads that overlap share the device, so only their total time can be held against the probe's. */
  private observe(read: Timed): void {
    if (this.timed.push(read) < TIMED_TOGETHER) return;
    const reads = this.timed.splice(0);
    if (!reads.every(({ telling }) => telling)) return;
    const probed = (length: number): number => this.accounts.secondsFor('read', 'random', length);
    const expected = reads.reduce((sum, { length, seeks }) => sum + probed(length) + (seeks - 1) * probed(0), 0);
    const ratio = reads.reduce((sum, { seconds }) => sum + seconds, 0) / expected;
    for (const { length } of reads) this.accounts.observe('read', 'random', length, ratio * probed(length));
  }
}
