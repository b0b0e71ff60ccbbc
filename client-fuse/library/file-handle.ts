import { randomUUID } from 'node:crypto';
import type { Readable, Writable } from 'node:stream';
import { FsError, hasCode } from '../../base/errno.js';
import { at } from '../../policy/assert.js';
import type { Attr } from '../../wire/model/inode.js';
import type { Handle } from '../core/files/handle.js';
import { isWritable } from '../posix.js';
import { bytesOf, type Mode, type TimeLike } from './arguments.js';
import * as attributes from './attributes.js';
import { RunningCalls, type Connection } from './connection.js';
import type { BufferRange, Chunk, ContentOptions, Contents, Data, Encoding, Position } from './contents.js';
import { chunksOf, offsetOf, optionsOf, sliceOf } from './contents.js';
import { asSystemError, throwIfAborted } from './errors.js';
import { lockRequest, type LockOptions, type LockRange } from './locks.js';
import type { OpenedInode } from './open.js';
import { statsOf, type Numeric, type StatOptions, type Stats } from './stats.js';
import { readStream, writeStream, type ReadStreamOptions, type WriteStreamOptions } from './streams.js';
import { Transfers } from './transfers.js';

/** Node's limit for `readFile`. */
const MAX_READ_FILE_BYTES = 2 ** 31 - 1;
const READ_FILE_CHUNK_BYTES = 64 << 20;
/** The size of the buffer that Node allocates for a `read` without one. */
const DEFAULT_READ_BYTES = 16 << 10;

/** An open file or directory, like Node's `FileHandle`. */
export class FileHandle {
  private readonly calls = new RunningCalls('EBADF');
  private readonly transfers: Transfers;
  private readonly lockOwner = randomUUID();
  private closed: Promise<void> | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly opened: OpenedInode,
  ) {
    this.transfers = new Transfers(connection, opened);
    connection.handles.add(this);
  }

  read<B extends NodeJS.ArrayBufferView>(
    buffer: B,
    offset?: number | null | BufferRange,
    length?: number | null,
    position?: Position,
  ): Promise<{ bytesRead: number; buffer: B }>;
  read(options?: BufferRange & { buffer?: Buffer }): Promise<{ bytesRead: number; buffer: Buffer }>;
  async read(
    first: NodeJS.ArrayBufferView | (BufferRange & { buffer?: Buffer }) = {},
    offset?: number | null | BufferRange,
    length?: number | null,
    position?: Position,
  ): Promise<{ bytesRead: number; buffer: NodeJS.ArrayBufferView }> {
    if (!ArrayBuffer.isView(first)) return this.read(first.buffer ?? Buffer.alloc(DEFAULT_READ_BYTES), first);
    const range = offset && typeof offset === 'object' ? offset : { offset, length, position };
    const bytesRead = await this.run('read', () =>
      this.transfers.read(sliceOf(first, range), offsetOf(range.position)),
    );
    return { bytesRead, buffer: first };
  }

  write<B extends NodeJS.ArrayBufferView>(
    buffer: B,
    offset?: number | null | BufferRange,
    length?: number | null,
    position?: Position,
  ): Promise<{ bytesWritten: number; buffer: B }>;
  write(text: string, position?: Position, encoding?: Encoding): Promise<{ bytesWritten: number; buffer: string }>;
  async write(
    buffer: Chunk,
    second?: Position | BufferRange,
    third?: number | Encoding,
    position?: Position,
  ): Promise<{ bytesWritten: number; buffer: Chunk }> {
    const isText = typeof buffer === 'string';
    const positional = isText ? { position: second } : { offset: second, length: third, position };
    const range = (second && typeof second === 'object' ? second : positional) as BufferRange;
    const data = isText ? bytesOf('text', buffer, third as Encoding) : sliceOf(buffer, range);
    await this.run('write', () => this.transfers.write(data, offsetOf(range.position)));
    return { bytesWritten: data.length, buffer };
  }

  /** Reads from the handle's position to the end of the file. */
  async readFile<E extends Encoding = null>(options?: E | ContentOptions<E>): Promise<Contents<E>> {
    const { encoding, signal } = optionsOf<ContentOptions>(options);
    const pieces: Buffer[] = [];
    let totalBytes = 0;
    let ended = false;
    while (!ended) {
      const { remainingBytes } = this.transfers;
      if (totalBytes + remainingBytes > MAX_READ_FILE_BYTES) {
        const error = new RangeError('The file is larger than 2 GiB; read it in parts, or as a stream');
        throw Object.assign(error, { code: 'ERR_FS_FILE_TOO_LARGE' });
      }
      // Asking for one extra byte makes the last read short, which shows the end without another call.
      const { bytesRead, buffer } = await this.read(Buffer.alloc(Math.min(READ_FILE_CHUNK_BYTES, remainingBytes + 1)));
      pieces.push(buffer.subarray(0, bytesRead));
      totalBytes += bytesRead;
      ended = bytesRead < buffer.length;
      throwIfAborted(signal);
    }
    const whole = pieces.length === 1 ? at(pieces, 0) : Buffer.concat(pieces);
    return (encoding ? whole.toString(encoding) : whole) as Contents<E>;
  }

  /** Writes at the handle's position, and does not truncate the file. */
  async writeFile(data: Data, options?: Encoding | ContentOptions): Promise<void> {
    const { encoding, signal } = optionsOf(options);
    for await (const chunk of chunksOf(data)) {
      throwIfAborted(signal);
      await this.write(bytesOf('data', chunk, encoding));
    }
  }

  /** As in Node, the flags of `open` decide where the data goes. */
  appendFile(data: Data, options?: Encoding | ContentOptions): Promise<void> {
    return this.writeFile(data, options);
  }

  createReadStream(options: ReadStreamOptions = {}): Readable {
    return readStream(this, options);
  }

  createWriteStream(options: WriteStreamOptions = {}): Writable {
    return writeStream(this, options);
  }

  stat<B extends boolean = false>(options?: StatOptions<B>): Promise<Stats<Numeric<B>>> {
    return this.run('fstat', async () => statsOf(await this.fetchAttr(), options));
  }

  truncate(length = 0): Promise<void> {
    return this.run('ftruncate', async () => {
      if (!isWritable(this.opened.flags)) throw new FsError('EINVAL');
      await this.opened.handle?.confirmLocks();
      await attributes.truncate(this.connection, this.opened.ino, length);
    });
  }

  chmod(mode: Mode): Promise<void> {
    return this.run('fchmod', async () => attributes.chmod(this.connection, await this.fetchAttr(), mode));
  }

  chown(uid: number, gid: number): Promise<void> {
    return this.run('fchown', async () => attributes.chown(this.connection, await this.fetchAttr(), uid, gid));
  }

  utimes(atime: TimeLike, mtime: TimeLike): Promise<void> {
    return this.run('futime', async () => attributes.utimes(this.connection, await this.fetchAttr(), atime, mtime));
  }

  /**
   * Gives the guarantee of `close`: other clients see the writes so far, and those survive the crash of any process.
   */
  flush(): Promise<void> {
    return this.run('write', async () => this.opened.handle?.flush());
  }

  /** After this, the writes so far survive a power loss. For a directory, the changes to its entries do. */
  sync(): Promise<void> {
    const { handle, ino } = this.opened;
    return this.run('fsync', () => handle?.sync() ?? this.connection.client.namespace.sync(ino));
  }

  datasync(): Promise<void> {
    return this.sync();
  }

  /** The lock belongs to this handle, and is released when the handle is closed. */
  lock(options: LockOptions = {}): Promise<void> {
    const { wait = true, signal } = options;
    const { calls } = this;
    const caller = {
      get cancelled(): boolean {
        return calls.closing || signal?.aborted === true;
      },
    };
    return this.run(options.kind ?? 'fcntl', async () => {
      throwIfAborted(signal);
      try {
        await this.requireFile().lock(lockRequest(this.lockOwner, options), wait, caller);
      } catch (error) {
        if (!hasCode(error, 'EINTR')) throw error;
        // The wait was cancelled, either by the signal or by `close`.
        throwIfAborted(signal);
        throw new FsError('EBADF', 'the file was closed');
      }
    });
  }

  unlock(range: LockRange = {}): Promise<void> {
    return this.run(range.kind ?? 'fcntl', () => this.requireFile().unlock(lockRequest(this.lockOwner, range)));
  }

  /** Waits for the calls in progress, and fails if a write was lost. The handle is closed either way. */
  close(): Promise<void> {
    if (this.closed) {
      return this.closed.catch(() => {
        // Only the first `close` reports a failure.
      });
    }
    this.closed = this.release();
    return this.closed;
  }

  private async release(): Promise<void> {
    const { handle } = this.opened;
    await this.calls.close();
    try {
      await handle?.flush();
    } catch (error) {
      throw asSystemError(error, { syscall: 'close' });
    } finally {
      await handle?.release();
      this.connection.handles.delete(this);
    }
  }

  private run<T>(syscall: string, work: () => Promise<T>): Promise<T> {
    return this.calls.run({ syscall }, work);
  }

  private async fetchAttr(): Promise<Attr> {
    return (await this.connection.client.namespace.getattr(this.opened.ino)).attr;
  }

  private requireFile(): Handle {
    if (!this.opened.handle) throw new FsError('EISDIR');
    return this.opened.handle;
  }
}
