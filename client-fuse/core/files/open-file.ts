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

/** A place for an append. It is void once the file has been truncated after `trimSeq`. */
export interface Reservation {
  offset: number;
  trimSeq: number;
}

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
  /** Writes that have been acknowledged, and still wait for their place in the file. Never fails. */
  lateWrites: Promise<void> | undefined;
  /** The `foreignVersion` at which the file was seen to have no capabilities. */
  unprivilegedAt: number | undefined;
  private localChanges = 0;
  private published: Promise<void> | undefined;
  private timer: NodeJS.Timeout | undefined;

  constructor(
    readonly placed: PlacedFile,
    budget: Budget,
    private readonly room: Room,
  ) {
    placed.onLoss = (error) => this.fail(error);
    this.locks = new FileLocks(placed);
    this.writes = new WriteBehind(placed, budget, room, this.locks, (error) => this.fail(error));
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
    this.unpublished.add(end, bytes, this.placed.attr, this.placed.state.trimSeq);
    this.localChanges++;
    this.timer ??= setTimeout(() => void this.publishPlaced(), PUBLISH_MS);
  }

  /** A write has been acknowledged before it was `accepted`. What follows it waits, and hears of its failure. */
  noteLateWrite(accepted: Promise<unknown>): void {
    const all = Promise.all([this.lateWrites, accepted.catch((error: unknown) => this.fail(error))]).then(() => {
      if (this.lateWrites === all) this.lateWrites = undefined;
    });
    this.lateWrites = all;
  }

  /** Reserves the next `bytes` at the end of the file, for all clients. */
  async reserveEnd(bytes: number): Promise<Reservation> {
    const { placed, unpublished } = this;
    for (;;) {
      while (unpublished.predates(placed.state.trimSeq)) await this.publishPlaced();
      const { trimSeq } = placed.state;
      const offset = await placed.parts.session.change('append', {
        ino: placed.ino,
        bytes,
        atLeast: unpublished.end,
        trimSeq,
      });
      if (offset !== null) return { offset, trimSeq };
      await placed.refresh();
    }
  }

  /** Resolves when the servers have the writes so far, and other clients can see them. Failures go to `failure`. */
  publish(): Promise<void> | undefined {
    return this.lateWrites ? this.lateWrites.then(() => this.publishPlaced()) : this.publishPlaced();
  }

  /** Publishes the writes so far, makes them survive a power cut, and learns of all that others have published. */
  async sync(uid: number, caller?: Abandonable): Promise<void> {
    const { placed } = this;
    const synced = new Set<number>();
    const syncData = (): Promise<void> => placed.attempt((state) => syncObjects(placed, state, uid, synced), caller);
    clearTimeout(this.timer);
    this.timer = undefined;
    try {
      await this.lateWrites;
      await this.writes.settled();
      // An object that the metadata server expects and a power cut has taken gives EIO, so it is synced first.
      if (placed.hasSpread) await syncData();
    } finally {
      await this.publish();
    }
    const { foreignVersion } = placed;
    const { session } = placed.parts;
    await settleAll<unknown>([syncData(), session.call('sync', { ino: placed.ino }, caller), placed.refresh(caller)]);
    // Others may have closed writes to objects that we did not know to exist.
    if (placed.foreignVersion !== foreignVersion) await syncData();
  }

  /** The servers' part of a truncation that the metadata server has recorded. */
  async trim(caller?: Abandonable): Promise<void> {
    await this.placed
      .attempt(() => Promise.resolve(), caller)
      .catch((error) => Promise.reject(asProgramError(this.placed, error, 'a truncation failed')));
  }

  /** Punches a hole in the range, allocates it, or both. `size` is the least that the file then has. */
  async reshape(
    calls: readonly ('punch' | 'allocate')[],
    range: Range,
    size: number,
    uid: number,
    caller?: Abandonable,
  ): Promise<void> {
    const { placed } = this;
    await this.publish();
    try {
      for (const call of calls) {
        if (call === 'allocate') await this.room.require(placed, range.length);
        const change = (): Promise<void> =>
          placed.attempt((state) => changeRange(placed, state, call, range, size, uid), caller);
        await this.room.finding(placed, () => range.offset, change);
      }
    } catch (error) {
      throw asProgramError(placed, error, 'fallocate failed');
    } finally {
      this.localChanges++;
    }
    const args = { size, trimSeq: null, mtimeNs: nowNs(), usage: placed.takeUsage(), exact: true };
    await placed.ask((session, ino) => session.call('wrote', { ino, ...args }), 1);
  }

  private fail(error: unknown): void {
    this.failure = asProgramError(this.placed, error, 'a write failed');
  }

  private publishPlaced(): Promise<void> | undefined {
    if (!this.unpublished.hasNews) return this.published;
    const published = (this.published?.then(() => this.sendNews()) ?? this.sendNews()).then(() => {
      if (this.published === published) this.published = undefined;
    });
    return (this.published = published);
  }

  private async sendNews(): Promise<void> {
    const { placed, writes } = this;
    const news = this.unpublished.take();
    clearTimeout(this.timer);
    this.timer = undefined;
    if (!news) return;
    try {
      await writes.settled();
      // The answer may show a truncation, and then the size is found again.
      for (let sentUnder; sentUnder !== placed.state.trimSeq;) {
        const { end, trimSeq } = await writes.stored.reached();
        const args = {
          size: Math.min(news.end, end),
          trimSeq,
          mtimeNs: news.mtimeNs,
          usage: placed.takeUsage(),
          exact: false,
        };
        await placed.ask((session, ino) => session.call('wrote', { ino, ...args }), 1);
        sentUnder = trimSeq;
      }
    } catch (error) {
      this.fail(error);
    }
    if (!this.unpublished.hasNews) writes.stored.clear();
    this.unpublished.sent();
  }
}
