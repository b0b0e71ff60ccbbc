import type { Range } from '../../../policy/file-layout.js';
import { settleAll } from '../../../wire/base/timing.js';
import type { Abandonable } from '../../../wire/cluster-link.js';
import { FsError } from '../../../wire/errno.js';
import { nowNs } from '../../../wire/model/inode.js';
import type { Budget } from '../data/budget.js';
import { changeRange, syncObjects } from '../data/changing.js';
import { asProgramError } from '../data/failures.js';
import type { PlacedFile } from '../data/placed-file.js';
import type { Room } from '../moving/room.js';
import { FileLocks } from './locks.js';
import { Unpublished } from './unpublished.js';
import { WriteBehind } from './write-behind.js';

/** Other clients see a writer's size and time at least this often. */
const PUBLISH_MS = 1000;

/** What all the handles of one file on this client share. */
export class OpenFile {
  readonly writes: WriteBehind;
  readonly unpublished = new Unpublished();
  readonly locks: FileLocks;
  /** Where handles have begun to read in sequence. One stream's read-ahead stops where another began. */
  readonly streamStarts = new Set<number>();
  handles = 0;
  writers = 0;
  /** The last write that failed behind its caller's back. */
  failure: FsError | undefined;
  private localChanges = 0;
  private published: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    readonly placed: PlacedFile,
    budget: Budget,
    private readonly room: Room,
  ) {
    placed.onLoss = (error) => this.fail(error);
    this.locks = new FileLocks(placed.parts.session, placed.ino);
    this.writes = new WriteBehind(placed, budget, room, (error) => this.fail(error));
  }

  get size(): number {
    return Math.max(this.placed.attr.size, this.unpublished.end);
  }

  /** Rises whenever the contents may have changed. */
  get contentVersion(): number {
    return this.localChanges + this.placed.attr.version;
  }

  /** Comes with each write, before it is sent. */
  willWrite(end: number, bytes: number): void {
    this.unpublished.add(end, bytes, this.placed.attr);
    this.localChanges++;
    this.timer ??= setTimeout(() => void this.publish(), PUBLISH_MS);
  }

  /** Resolves when the servers have the writes so far, and other clients can see them. Failures go to `failure`. */
  publish(): Promise<void> | undefined {
    if (!this.unpublished.hasNews) return this.published;
    const published = (this.published?.then(() => this.sendNews()) ?? this.sendNews()).then(() => {
      if (this.published === published) this.published = undefined;
    });
    return (this.published = published);
  }

  /** Publishes the writes so far, and makes them survive a power cut. */
  async sync(uid: number, caller?: Abandonable): Promise<void> {
    const { placed } = this;
    const synced = new Set<number>();
    const syncData = (): Promise<void> => placed.attempt((state) => syncObjects(placed, state, uid, synced), caller);
    clearTimeout(this.timer);
    this.timer = undefined;
    try {
      await this.writes.settled();
      // An object that the metadata server expects and a power cut has taken gives EIO, so it is synced first.
      if (placed.hasSpread) await syncData();
    } finally {
      await this.publish();
    }
    await settleAll<unknown>([syncData(), placed.parts.session.call('sync', { ino: placed.ino }, caller)]);
  }

  /** The servers' part of a truncation that the metadata server has recorded. */
  async trim(caller?: Abandonable): Promise<void> {
    this.writes.storedEnd = Math.min(this.writes.storedEnd, this.size);
    await this.placed
      .attempt(() => Promise.resolve(), caller)
      .catch((error) => Promise.reject(asProgramError(this.placed, error, 'a truncation failed')));
  }

  /** Punches a hole in the range, allocates it, or both. `size` is the least that the file then has. */
  async reshape(calls: readonly ('punch' | 'allocate')[], range: Range, size: number, uid: number): Promise<void> {
    const { placed } = this;
    await this.publish();
    try {
      for (const call of calls) {
        if (call === 'allocate') await this.room.require(placed, range.length);
        const change = (): Promise<void> =>
          placed.attempt((state) => changeRange(placed, state, call, range, size, uid));
        await this.room.finding(placed, () => range.offset, change);
      }
    } catch (error) {
      throw asProgramError(placed, error, 'fallocate failed');
    } finally {
      this.localChanges++;
    }
    const usage = placed.takeUsage();
    await placed.ask((session, ino) => session.change('wrote', { ino, size, mtimeNs: nowNs(), usage, exact: true }));
  }

  private fail(error: unknown): void {
    this.failure = asProgramError(this.placed, error, 'a write failed');
  }

  private async sendNews(): Promise<void> {
    const news = this.unpublished.take();
    clearTimeout(this.timer);
    this.timer = undefined;
    if (!news) return;
    try {
      await this.writes.settled();
      const args = {
        size: Math.min(news.end, this.writes.storedEnd),
        mtimeNs: news.mtimeNs,
        usage: this.placed.takeUsage(),
        exact: false,
      };
      await this.placed.ask((session, ino) => session.change('wrote', { ino, ...args }));
    } catch (error) {
      this.fail(error);
    }
    this.unpublished.sent();
  }
}
