import { constants } from 'node:fs';
import { FsError } from '../../base/errno.js';
import { MAX_FILE_BYTES, withoutSetId } from '../../wire/model/inode.js';
import { REQUEST_BYTES } from '../core/io/pool.js';
import { isReadable, isWritable } from '../posix.js';
import type { CallContext } from './attributes.js';
import type { OpenedInode } from './open.js';

const { O_APPEND, O_DIRECT, O_DSYNC } = constants;

/**
 * Reads and writes an open file. It splits a transfer of any length into requests for the core, and keeps the position.
 */
export class Transfers {
  private position = 0;
  private queue: Promise<unknown> = Promise.resolve();
  private readonly options: { direct: boolean };

  constructor(
    private readonly context: CallContext,
    private readonly opened: OpenedInode,
  ) {
    this.options = { direct: (opened.flags & O_DIRECT) !== 0 };
  }

  /** Fills `buffer`, unless the file ends first. Without an `offset`, this reads at the position, and advances it. */
  read(buffer: Buffer, offset?: number): Promise<number> {
    if (offset !== undefined) return this.readAt(buffer, offset);
    return this.runSerialized(async () => {
      const bytes = await this.readAt(buffer, this.position);
      this.position += bytes;
      return bytes;
    });
  }

  /** As on Linux, a file that is open for appending ignores `offset`. */
  async write(data: Buffer, offset?: number): Promise<void> {
    if (offset !== undefined && !(this.opened.flags & O_APPEND)) {
      await this.writeAt(data, offset);
      return;
    }
    await this.runSerialized(async () => {
      const end = await this.writeAt(data, this.position);
      if (offset === undefined) this.position = end;
    });
  }

  /** The number of bytes after the position, as far as this client knows. A directory has none. */
  get remainingBytes(): number {
    return Math.max(0, (this.opened.handle?.file.size ?? 0) - this.position);
  }

  /** Calls that use the position run one at a time, in the order in which they were made. */
  private runSerialized<T>(work: () => Promise<T>): Promise<T> {
    const result = this.queue.then(work);
    this.queue = result.catch(() => {
      // The caller gets the error through `result`. It must not fail the calls that are queued behind.
    });
    return result;
  }

  private async readAt(buffer: Buffer, offset: number): Promise<number> {
    const { handle, flags } = this.opened;
    if (!isReadable(flags)) throw new FsError('EBADF');
    if (!handle) throw new FsError('EISDIR');
    // Another client may have made the file longer.
    if (offset + buffer.length > handle.file.size) await handle.file.placed.refresh();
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

  /** Returns the offset at which the data ends. An append reserves its whole range at once, so it stays contiguous. */
  private async writeAt(data: Buffer, offset: number): Promise<number> {
    const { handle, flags, ino } = this.opened;
    const { client, user } = this.context;
    if (!handle || !isWritable(flags)) throw new FsError('EBADF');
    if (data.length === 0) return offset;
    const { mode } = handle.file.latestAttr;
    if (!user.isRoot && withoutSetId(mode) !== mode) await client.namespace.setattr(ino, { dropSetId: true });
    if (client.namespace.mayHaveCapability(handle.file)) await client.namespace.dropCapability(handle.file);
    const mayGather = flags & O_APPEND && !(flags & (O_DIRECT | O_DSYNC)) && data.length <= REQUEST_BYTES;
    const gatheredAt = mayGather ? handle.gatherAppend(data) : undefined;
    if (gatheredAt !== undefined) return gatheredAt + data.length;
    await handle.file.sendAppends();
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
