import { closeSync } from 'node:fs';
import { totalBytes } from '../../base/buffers.js';
import { checkSyscall, ERRNO, FsError, messageOf } from '../../base/errno.js';
import type { Log } from '../../base/log.js';
import { BROKEN, native, READABLE, type Watcher } from '../../base/native.js';
import { tryWithin } from '../../base/timing.js';
import type { ByteString } from '../../wire/model/basics.js';
import { dataPool, REQUEST_BYTES } from '../core/io/pool.js';
import { Notifier } from './notifier.js';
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
/** More than the kernel queues in the background, and for the threads of most machines. */
const REQUESTS_PER_DRAIN = 1024;

/** One request of the kernel. Its arguments can be read only until its handler first returns or awaits. */
export class FuseRequest {
  readonly opcode: number;
  readonly unique: number;
  readonly ino: number;
  readonly uid: number;
  readonly gid: number;
  readonly pid: number;
  answered = false;
  /** It was interrupted, and has been answered with EINTR. */
  cancelled = false;
  waitsForLock = false;
  /** Decides what a signal does once the request has taken long. It is called until the request is answered. */
  onStalledSignal: (() => unknown) | undefined;
  /** Where its bytes end in the buffer, which has those of earlier requests beyond. */
  private readonly end: number;

  constructor(
    private readonly device: Pick<FuseDevice, 'send' | 'replaceBuffer'>,
    private readonly buffer: Buffer,
  ) {
    this.end = Math.min(buffer.length, buffer.readUInt32LE(0));
    this.opcode = buffer.readUInt32LE(4);
    this.unique = readU64(buffer, 8);
    this.ino = readU64(buffer, 16);
    this.uid = buffer.readUInt32LE(24);
    this.gid = buffer.readUInt32LE(28);
    this.pid = buffer.readUInt32LE(32);
  }

  u32(at: number): number {
    return this.buffer.readUInt32LE(this.positionOf(at, 4));
  }

  u64(at: number): number {
    return readU64(this.buffer, this.positionOf(at, 8));
  }

  /** The number of bytes that the reply may have. */
  size(at: number): number {
    if (this.u32(at) > REQUEST_BYTES) throw new FsError('EINVAL', 'more is asked for than was agreed');
    return this.u32(at);
  }

  /** Exact, unlike `u64`. */
  bigU64(at: number): bigint {
    return this.buffer.readBigUInt64LE(this.positionOf(at, 8));
  }

  bytes(at: number, length: number): Buffer {
    return this.buffer.subarray(this.positionOf(at, length), IN_HEADER_BYTES + at + length);
  }

  /** The string that ends with a zero. */
  name(at: number): ByteString {
    const length = this.buffer.indexOf(0, IN_HEADER_BYTES + at) - IN_HEADER_BYTES - at;
    return this.buffer.toString(
      'latin1',
      this.positionOf(at, length < 0 ? Infinity : length + 1),
      IN_HEADER_BYTES + at + length,
    );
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

  cancel(): void {
    this.cancelled = true;
    this.fail(ERRNO.EINTR);
  }

  private positionOf(at: number, length: number): number {
    if (IN_HEADER_BYTES + at + length > this.end) throw new FsError('EINVAL', 'the request is cut short');
    return IN_HEADER_BYTES + at;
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
  private buffer = dataPool.acquire(REQUEST_BYTES);
  private watcher: Watcher | undefined;
  private readonly notifier: Notifier;

  constructor(
    private readonly fd: number,
    private readonly onRequest: (request: FuseRequest) => void,
    private readonly onUnmounted: () => void,
    log: Log,
  ) {
    this.notifier = new Notifier(fd, (error) =>
      log.warn({ reason: messageOf(error) }, "the mount's helper process failed"),
    );
    checkSyscall(native.setNonblocking(fd), '/dev/fuse');
    this.watcher = native.watch(fd, (events) => {
      this.receive(REQUESTS_PER_TURN);
      if (events & BROKEN) this.close();
    });
    native.setEvents(this.watcher, READABLE);
  }

  /** Takes the requests that the kernel has queued so far. A handler may call it only after it has awaited. */
  drain(): void {
    this.receive(REQUESTS_PER_DRAIN);
  }

  replaceBuffer(): void {
    this.buffer = dataPool.acquire(REQUEST_BYTES);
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
    if (this.watcher) native.writev(this.fd, [invalidation(ino, -1n, 0)]);
  }

  /** Also drops its cached pages, by default all. That waits for reads of them which we have yet to answer. */
  invalidatePages(ino: number, offset = 0, length = 0): Promise<void> {
    return this.notifier.send(invalidation(ino, BigInt(offset), length));
  }

  /** Has the kernel drop a cached name. That needs the directory's lock, for which this waits at most `waitMs`. */
  async invalidateName(parent: number, name: ByteString, waitMs: number): Promise<void> {
    const message = notification(NOTIFY_INVAL_ENTRY, parent, 16 + name.length + 1);
    message.writeUInt32LE(name.length, OUT_HEADER_BYTES + 8);
    message.write(name, OUT_HEADER_BYTES + 16, 'latin1');
    await this.notifier.ready();
    await tryWithin(waitMs, this.notifier.send(message));
  }

  /** Fails whatever the kernel still asks of this mount. */
  close(): void {
    if (!this.watcher) return;
    native.unwatch(this.watcher);
    this.watcher = undefined;
    this.notifier.close();
    closeSync(this.fd);
    this.onUnmounted();
  }

  private receive(limit: number): void {
    for (let turn = 0; turn < limit && this.watcher; turn++) {
      const count = native.read(this.fd, this.buffer);
      if (count >= IN_HEADER_BYTES) this.onRequest(new FuseRequest(this, this.buffer));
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

function invalidation(ino: number, fromOffset: bigint, length: number): Buffer {
  const message = notification(NOTIFY_INVAL_INODE, ino, 24);
  message.writeBigInt64LE(fromOffset, OUT_HEADER_BYTES + 8);
  writeU64(message, OUT_HEADER_BYTES + 16, length);
  return message;
}
