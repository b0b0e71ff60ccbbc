import { closeSync, write } from 'node:fs';
import { totalBytes } from '../../wire/base/buffers.js';
import { BROKEN, native, READABLE, type Watcher } from '../../wire/base/native.js';
import { checked, ERRNO } from '../../wire/errno.js';
import type { ByteString } from '../../wire/model/basics.js';
import { dataPool, REQUEST_BYTES } from '../core/data/pool.js';
import {
  IN_HEADER_BYTES,
  NOTIFY_INVAL_ENTRY,
  NOTIFY_INVAL_INODE,
  OUT_HEADER_BYTES,
  readU64,
  writeU64,
  zeroed,
} from './protocol.js';

const REQUESTS_PER_TURN = 16;

/** One request of the kernel. Its arguments can be read only until its handler first returns or awaits. */
export class Request {
  readonly opcode: number;
  readonly unique: number;
  readonly ino: number;
  readonly uid: number;
  readonly gid: number;
  readonly pid: number;
  answered = false;
  /** It was interrupted, and has been answered with EINTR. */
  abandoned = false;

  constructor(
    private readonly device: FuseDevice,
    private readonly buffer: Buffer,
  ) {
    this.opcode = buffer.readUInt32LE(4);
    this.unique = readU64(buffer, 8);
    this.ino = readU64(buffer, 16);
    this.uid = buffer.readUInt32LE(24);
    this.gid = buffer.readUInt32LE(28);
    this.pid = buffer.readUInt32LE(32);
  }

  u32(at: number): number {
    return this.buffer.readUInt32LE(IN_HEADER_BYTES + at);
  }

  u64(at: number): number {
    return readU64(this.buffer, IN_HEADER_BYTES + at);
  }

  bytes(at: number, length: number): Buffer {
    return this.buffer.subarray(IN_HEADER_BYTES + at, IN_HEADER_BYTES + at + length);
  }

  /** The string that ends with a zero. */
  name(at: number): ByteString {
    return this.buffer.toString('latin1', IN_HEADER_BYTES + at, this.buffer.indexOf(0, IN_HEADER_BYTES + at));
  }

  /** Takes the pooled buffer that holds the arguments away from the device. */
  keepBuffer(): Buffer {
    this.device.replaceBuffer();
    return this.buffer;
  }

  /** Says whether the kernel has taken the reply. */
  reply(...parts: Buffer[]): boolean {
    return this.answer(0, parts);
  }

  fail(errno: number): void {
    this.answer(-errno, []);
  }

  private answer(error: number, parts: Buffer[]): boolean {
    if (this.answered) return false;
    this.answered = true;
    return this.device.send(this.unique, error, parts);
  }
}

/** `/dev/fuse`, polled on the event loop. */
export class FuseDevice {
  private readonly header = Buffer.alloc(OUT_HEADER_BYTES);
  private buffer = dataPool.take(REQUEST_BYTES);
  private watcher: Watcher | undefined;

  constructor(
    private readonly fd: number,
    private readonly onRequest: (request: Request) => void,
    private readonly onUnmounted: () => void,
  ) {
    checked(native.setNonblocking(fd), '/dev/fuse');
    this.watcher = native.watch(fd, (events) => {
      this.receive();
      if (events & BROKEN) this.close();
    });
    native.setEvents(this.watcher, READABLE);
  }

  replaceBuffer(): void {
    this.buffer = dataPool.take(REQUEST_BYTES);
  }

  send(unique: number, error: number, parts: Buffer[]): boolean {
    const { header } = this;
    header.writeUInt32LE(OUT_HEADER_BYTES + totalBytes(parts), 0);
    header.writeInt32LE(error, 4);
    writeU64(header, 8, unique);
    return this.watcher !== undefined && native.writev(this.fd, [header, ...parts]) >= 0;
  }

  /** Has the kernel ask for the inode's attributes before it uses them again. */
  invalidateAttributes(ino: number): void {
    if (this.watcher) native.writev(this.fd, [invalidation(ino, -1n)]);
  }

  /** Also drops its cached pages. That waits for reads which we have yet to answer, so it runs off the event loop. */
  invalidatePages(ino: number): Promise<void> {
    return this.notifyOffLoop(invalidation(ino, 0n));
  }

  /** Has the kernel drop a cached name. That waits for the directory's lock. */
  invalidateName(parent: number, name: ByteString): Promise<void> {
    const message = notification(NOTIFY_INVAL_ENTRY, parent, 16 + name.length + 1);
    message.writeUInt32LE(name.length, OUT_HEADER_BYTES + 8);
    message.write(name, OUT_HEADER_BYTES + 16, 'latin1');
    return this.notifyOffLoop(message);
  }

  /** Fails whatever the kernel still asks of this mount. */
  close(): void {
    if (!this.watcher) return;
    native.unwatch(this.watcher);
    this.watcher = undefined;
    closeSync(this.fd);
    this.onUnmounted();
  }

  private notifyOffLoop(message: Buffer): Promise<void> {
    return new Promise((resolve) => (this.watcher ? write(this.fd, message, () => resolve()) : resolve()));
  }

  private receive(): void {
    for (let turn = 0; turn < REQUESTS_PER_TURN && this.watcher; turn++) {
      const count = native.read(this.fd, this.buffer);
      if (count >= IN_HEADER_BYTES) this.onRequest(new Request(this, this.buffer));
      else if (count === -ERRNO.ENODEV || count === -ERRNO.ECONNABORTED) return this.close();
      else return;
    }
  }
}

function notification(code: number, ino: number, bodyBytes: number): Buffer {
  const message = zeroed(OUT_HEADER_BYTES + bodyBytes);
  message.writeUInt32LE(message.length, 0);
  message.writeInt32LE(code, 4);
  writeU64(message, OUT_HEADER_BYTES, ino);
  return message;
}

function invalidation(ino: number, fromOffset: bigint): Buffer {
  const message = notification(NOTIFY_INVAL_INODE, ino, 24);
  message.writeBigInt64LE(fromOffset, OUT_HEADER_BYTES + 8);
  return message;
}
