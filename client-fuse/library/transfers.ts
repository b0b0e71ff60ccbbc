import { constants } from 'node:fs';
import { FsError } from '../../base/errno.js';
import { MAX_FILE_BYTES, withoutSetId } from '../../wire/model/inode.js';
import { REQUEST_BYTES } from '../core/io/pool.js';
import { reads, writes } from '../posix.js';
import type { Actor } from './attributes.js';
import type { Opening } from './open.js';

const { O_APPEND, O_DIRECT, O_DSYNC } = constants;

/** Reads and writes of any length on one opening, and its position. */
export class Transfers {
  private position = 0;
  private queue: Promise<unknown> = Promise.resolve();
  private readonly options: { direct: boolean };

  constructor(
    private readonly actor: Actor,
    private readonly opening: Opening,
  ) {
    this.options = { direct: (opening.flags & O_DIRECT) !== 0 };
  }

  /** Fills `buffer`, unless the file ends first. */
  read(buffer: Buffer, at: number | undefined): Promise<number> {
    if (at !== undefined) return this.readAt(buffer, at);
    return this.inTurn(async () => {
      const bytes = await this.readAt(buffer, this.position);
      this.position += bytes;
      return bytes;
    });
  }

  /** As on Linux, a file that is open for appending ignores `at`. */
  async write(data: Buffer, at: number | undefined): Promise<void> {
    if (at !== undefined && !(this.opening.flags & O_APPEND)) return void (await this.writeAt(data, at));
    await this.inTurn(async () => {
      const end = await this.writeAt(data, this.position);
      if (at === undefined) this.position = end;
    });
  }

  /** How much lies beyond the position, as far as this client knows. */
  get leftBytes(): number {
    return Math.max(0, (this.opening.handle?.file.size ?? 0) - this.position);
  }

  private inTurn<T>(work: () => Promise<T>): Promise<T> {
    const result = this.queue.then(work);
    this.queue = result.catch(() => {});
    return result;
  }

  private async readAt(buffer: Buffer, offset: number): Promise<number> {
    const { handle, flags, ino } = this.opening;
    const { namespace } = this.actor.client;
    if (!reads(flags)) throw new FsError('EBADF');
    if (!handle) throw new FsError('EISDIR');
    // Another client may have made the file longer.
    if (offset + buffer.length > handle.file.size && !namespace.cached(ino)) await handle.file.placed.refresh();
    let done = 0;
    while (done < buffer.length) {
      const end = Math.min(buffer.length, done + REQUEST_BYTES);
      await handle.read(offset + done, end - done, this.options, (pieces) => {
        for (const piece of pieces) done += piece.copy(buffer, done);
      });
      if (done < end) break;
    }
    return done;
  }

  /** Returns where the data ends. An append reserves all of its room at once, so it stays in one piece. */
  private async writeAt(data: Buffer, offset: number): Promise<number> {
    const { handle, flags, ino } = this.opening;
    const { client, user } = this.actor;
    if (!handle || !writes(flags)) throw new FsError('EBADF');
    if (data.length === 0) return offset;
    const { mode } = handle.file.placed.attr;
    if (!user.isRoot && withoutSetId(mode) !== mode) await client.namespace.setattr(ino, { dropSetId: true });
    if (client.namespace.mayHaveCapability(handle.file)) await client.namespace.dropCapability(handle.file);
    const reserved = flags & O_APPEND ? await handle.reserveEnd(data.length) : undefined;
    const options = reserved ? { ...this.options, reservedUnder: reserved.trimSeq } : this.options;
    offset = reserved?.offset ?? offset;
    if (offset + data.length > MAX_FILE_BYTES) throw new FsError('EFBIG');
    for (let done = 0; done < data.length;) {
      const piece = data.subarray(done, done + REQUEST_BYTES - ((offset + done) % REQUEST_BYTES));
      await handle.write(offset + done, piece, options);
      done += piece.length;
    }
    if (flags & O_DSYNC) await handle.sync();
    return offset + data.length;
  }
}
