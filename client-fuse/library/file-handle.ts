import { randomUUID } from 'node:crypto';
import type { Readable, Writable } from 'node:stream';
import { FsError, hasCode } from '../../base/errno.js';
import type { Attr } from '../../wire/model/inode.js';
import type { Handle } from '../core/files/handle.js';
import { writes } from '../posix.js';
import { bytesOf, type Mode, type TimeLike } from './arguments.js';
import * as attributes from './attributes.js';
import { Calls, type Connection } from './connection.js';
import type { Chunk, ContentOptions, Contents, Data, Encoding, Position, Span } from './contents.js';
import { chunksOf, offsetOf, optionsOf, spanOf } from './contents.js';
import { asSystemError, throwIfAborted } from './errors.js';
import { lockRequest, type LockOptions, type LockRange } from './locks.js';
import type { Opening } from './open.js';
import { statsOf, type Numeric, type StatOptions, type Stats } from './stats.js';
import { readStream, writeStream, type ReadStreamOptions, type WriteStreamOptions } from './streams.js';
import { Transfers } from './transfers.js';

/** Node's limit for `readFile`. */
const MAX_WHOLE_BYTES = 2 ** 31 - 1;
const DEFAULT_READ_BYTES = 16 << 10;
const WHOLE_STEP_BYTES = 64 << 20;

/** An open file or directory. */
export class FileHandle {
  private readonly calls = new Calls('EBADF');
  private readonly transfers: Transfers;
  private readonly lockOwner = randomUUID();
  private closed: Promise<void> | undefined;

  constructor(
    private readonly connection: Connection,
    private readonly opening: Opening,
  ) {
    this.transfers = new Transfers(connection, opening);
    connection.handles.add(this);
  }

  read<B extends NodeJS.ArrayBufferView>(
    buffer: B,
    offset?: number | null | Span,
    length?: number | null,
    position?: Position,
  ): Promise<{ bytesRead: number; buffer: B }>;
  read(options?: Span & { buffer?: Buffer }): Promise<{ bytesRead: number; buffer: Buffer }>;
  async read(
    first: NodeJS.ArrayBufferView | (Span & { buffer?: Buffer }) = {},
    offset?: number | null | Span,
    length?: number | null,
    position?: Position,
  ): Promise<{ bytesRead: number; buffer: NodeJS.ArrayBufferView }> {
    if (!ArrayBuffer.isView(first)) return this.read(first.buffer ?? Buffer.alloc(DEFAULT_READ_BYTES), first);
    const span = offset && typeof offset === 'object' ? offset : { offset, length, position };
    const bytesRead = await this.run('read', () => this.transfers.read(spanOf(first, span), offsetOf(span.position)));
    return { bytesRead, buffer: first };
  }

  write<B extends NodeJS.ArrayBufferView>(
    buffer: B,
    offset?: number | null | Span,
    length?: number | null,
    position?: Position,
  ): Promise<{ bytesWritten: number; buffer: B }>;
  write(text: string, position?: Position, encoding?: Encoding): Promise<{ bytesWritten: number; buffer: string }>;
  async write(
    buffer: Chunk,
    second?: Position | Span,
    third?: number | Encoding,
    position?: Position,
  ): Promise<{ bytesWritten: number; buffer: Chunk }> {
    const isText = typeof buffer === 'string';
    const positional = isText ? { position: second } : { offset: second, length: third, position };
    const span = (second && typeof second === 'object' ? second : positional) as Span;
    const data = isText ? bytesOf('text', buffer, third as Encoding) : spanOf(buffer, span);
    await this.run('write', () => this.transfers.write(data, offsetOf(span.position)));
    return { bytesWritten: data.length, buffer };
  }

  /** From the position to the end. */
  async readFile<E extends Encoding = null>(options?: E | ContentOptions<E>): Promise<Contents<E>> {
    const { encoding, signal } = optionsOf<ContentOptions>(options);
    const pieces: Buffer[] = [];
    for (let totalBytes = 0, ended = false; !ended; throwIfAborted(signal)) {
      const { leftBytes } = this.transfers;
      if (totalBytes + leftBytes > MAX_WHOLE_BYTES) {
        const error = new RangeError('The file is larger than 2 GiB; read it in parts, or as a stream');
        throw Object.assign(error, { code: 'ERR_FS_FILE_TOO_LARGE' });
      }
      // The extra byte finds the end without another call.
      const { bytesRead, buffer } = await this.read(Buffer.alloc(Math.min(WHOLE_STEP_BYTES, leftBytes + 1)));
      pieces.push(buffer.subarray(0, bytesRead));
      totalBytes += bytesRead;
      ended = bytesRead < buffer.length;
    }
    const whole = pieces.length === 1 && pieces[0] ? pieces[0] : Buffer.concat(pieces);
    return (encoding ? whole.toString(encoding) : whole) as Contents<E>;
  }

  /** From the position on. It does not truncate. */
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
    const { namespace } = this.connection.client;
    return this.run('fstat', async () =>
      statsOf(namespace.cached(this.opening.ino)?.attr ?? (await this.attr()), options),
    );
  }

  truncate(length = 0): Promise<void> {
    return this.run('ftruncate', async () => {
      if (!writes(this.opening.flags)) throw new FsError('EINVAL');
      await this.opening.handle?.confirmLocks();
      await attributes.resize(this.connection, this.opening.ino, length);
    });
  }

  chmod(mode: Mode): Promise<void> {
    return this.run('fchmod', async () => attributes.chmod(this.connection, await this.attr(), mode));
  }

  chown(uid: number, gid: number): Promise<void> {
    return this.run('fchown', async () => attributes.chown(this.connection, await this.attr(), uid, gid));
  }

  utimes(atime: TimeLike, mtime: TimeLike): Promise<void> {
    return this.run('futime', async () => attributes.utimes(this.connection, await this.attr(), atime, mtime));
  }

  /** Gives what `close` gives: other clients see the writes so far, and they survive the kill of any process. */
  flush(): Promise<void> {
    return this.run('write', async () => this.opening.handle?.flush());
  }

  /** After this, the writes so far survive a power cut. For a directory, the changes of its names do. */
  sync(): Promise<void> {
    const { handle, ino } = this.opening;
    return this.run('fsync', () => handle?.sync() ?? this.connection.client.namespace.sync(ino));
  }

  datasync(): Promise<void> {
    return this.sync();
  }

  /** The lock belongs to this handle, and ends with it. */
  lock(options: LockOptions = {}): Promise<void> {
    const { wait = true, signal } = options;
    const { calls } = this;
    const caller = {
      get cancelled(): boolean {
        return calls.closing || !!signal?.aborted;
      },
    };
    return this.run(options.kind ?? 'fcntl', async () => {
      throwIfAborted(signal);
      try {
        await this.lockable().lock(lockRequest(this.lockOwner, options), wait, caller);
      } catch (error) {
        if (!hasCode(error, 'EINTR')) throw error;
        throwIfAborted(signal);
        throw new FsError('EBADF', 'the file was closed');
      }
    });
  }

  unlock(range: LockRange = {}): Promise<void> {
    return this.run(range.kind ?? 'fcntl', () => this.lockable().unlock(lockRequest(this.lockOwner, range)));
  }

  /** Waits for the calls under way, and fails if a write was lost. The handle is closed either way. */
  close(): Promise<void> {
    return this.closed?.catch(() => {}) ?? (this.closed = this.release());
  }

  private async release(): Promise<void> {
    const { handle } = this.opening;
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

  private async attr(): Promise<Attr> {
    return (await this.connection.client.namespace.getattr(this.opening.ino)).attr;
  }

  private lockable(): Handle {
    if (!this.opening.handle) throw new FsError('EISDIR');
    return this.opening.handle;
  }
}
