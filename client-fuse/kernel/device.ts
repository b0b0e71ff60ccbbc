import { closeSync } from 'node:fs';
import { totalBytes } from '../../base/buffers.js';
import { checkSyscall, ERRNO, messageOf } from '../../base/errno.js';
import type { Log } from '../../base/log.js';
import { alignedBuffer, BROKEN, native, READABLE, type Watcher } from '../../base/native.js';
import type { ByteString } from '../../wire/model/basics.js';
import { dataPool, REQUEST_BYTES } from '../core/io/pool.js';
import { Notifier } from './notifier.js';
import { FUSE_EXPIRE_ONLY } from './protocol/constants.js';
import { notifyInvalEntryOut, notifyInvalInodeOut, notifyStoreOut, writeOutHeader } from './protocol/encode.js';
import { fuse_in_header, fuse_out_header } from './protocol/structs.js';
import { FuseRequest } from './request.js';

/** How many requests are read before the event loop gets to do other work. */
const REQUESTS_PER_TURN = 16;
/** More than the kernel's background requests, plus one request for each thread of most machines. */
const REQUESTS_PER_DRAIN = 1024;
/** Up to this size, copying a reply behind its header costs less than passing the kernel a second buffer. */
const COPIED_REPLY_BYTES = 4096;

/** `/dev/fuse`, polled on the event loop. It reads requests, and writes replies and notifications. */
export class FuseDevice {
  private readonly reply = alignedBuffer(fuse_out_header.sizeof + COPIED_REPLY_BYTES);
  private readonly replyHeader = this.reply.subarray(0, fuse_out_header.sizeof);
  private buffer = dataPool.acquire(REQUEST_BYTES);
  /** Becomes undefined when the device is closed. */
  private watcher: Watcher | undefined;
  private readonly notifier: Notifier;

  constructor(
    private readonly fd: number,
    private readonly onRequest: (request: FuseRequest) => void,
    private readonly onUnmounted: () => void,
    log: Log,
  ) {
    this.notifier = new Notifier(fd, (error) =>
      log.warn({ reason: messageOf(error) }, "the mount's notifier process failed"),
    );
    checkSyscall(native.setNonblocking(fd), '/dev/fuse');
    this.watcher = native.watch(fd, (events) => {
      this.receive(REQUESTS_PER_TURN);
      if (events & BROKEN) this.close();
    });
    native.setEvents(this.watcher, READABLE);
  }

  /**
   * Reads and dispatches the requests that the kernel has queued so far. That overwrites the buffer, so a handler may
   * call this only after it has awaited.
   */
  drain(): void {
    this.receive(REQUESTS_PER_DRAIN);
  }

  /** Reads further requests into a new buffer, because a handler keeps the current one. */
  replaceBuffer(): void {
    this.buffer = dataPool.acquire(REQUEST_BYTES);
  }

  /** Sends a reply, and returns whether the kernel has accepted it. */
  send(unique: number, error: number, body: Buffer[]): boolean {
    if (!this.watcher) return false;
    const { reply, replyHeader } = this;
    const bodyBytes = totalBytes(body);
    writeOutHeader(replyHeader, bodyBytes, error, unique);
    if (bodyBytes > COPIED_REPLY_BYTES) return native.writev(this.fd, [replyHeader, ...body]) >= 0;
    let end = replyHeader.length;
    for (const piece of body) {
      reply.set(piece, end);
      end += piece.length;
    }
    return native.write(this.fd, reply, end) >= 0;
  }

  /**
   * Makes the kernel fetch the inode's attributes before it next uses them. This notification never blocks. Returns
   * false if the kernel does not have the inode.
   */
  invalidateAttributes(ino: number): boolean {
    return !this.watcher || native.writev(this.fd, [notifyInvalInodeOut({ ino, off: -1, len: 0 })]) >= 0;
  }

  /**
   * Puts a file's contents into the page cache, and returns whether that has worked. It would block on a page that is
   * being read or written, so no descriptor may have the file open.
   */
  storePages(ino: number, contents: Buffer): boolean {
    return this.watcher !== undefined && native.writev(this.fd, [notifyStoreOut(ino, contents.length), contents]) >= 0;
  }

  /** Makes the kernel look a name up before it next uses it. The kernel needs the directory's lock for that. */
  expireName(parent: number, name: ByteString): Promise<void> {
    return this.notifier.send(notifyInvalEntryOut(parent, name, FUSE_EXPIRE_ONLY));
  }

  /**
   * Makes the kernel drop the inode's attributes and cached pages, by default all pages. The kernel first waits until
   * we have answered its reads of those pages.
   */
  invalidatePages(ino: number, offset = 0, length = 0): Promise<void> {
    return this.notifier.send(notifyInvalInodeOut({ ino, off: offset, len: length }));
  }

  /** Makes the kernel drop a cached name. The kernel needs the directory's lock for that. */
  invalidateName(parent: number, name: ByteString): Promise<void> {
    return this.notifier.send(notifyInvalEntryOut(parent, name, /* flags */ 0));
  }

  /** Resolves when a notification about a name has nothing to wait for but the kernel. */
  notifierReady(): Promise<void> {
    return this.notifier.ready();
  }

  /** After this, the kernel fails all pending and future requests to this mount. */
  close(): void {
    if (!this.watcher) return;
    native.unwatch(this.watcher);
    this.watcher = undefined;
    this.notifier.close();
    closeSync(this.fd);
    this.onUnmounted();
  }

  private receive(maxRequests: number): void {
    for (let received = 0; received < maxRequests && this.watcher; received++) {
      const result = native.read(this.fd, this.buffer);
      if (result === -ERRNO.ENODEV || result === -ERRNO.ECONNABORTED) return this.close();
      // Any other error, usually EAGAIN, means that there is no request to read now.
      if (result < fuse_in_header.sizeof) return;
      this.onRequest(new FuseRequest(this, this.buffer));
    }
  }
}
