import { lookup } from 'node:dns/promises';
import { closeSync } from 'node:fs';
import { isIP } from 'node:net';
import { skipBytes, totalBytes } from '../../base/buffers.js';
import { checkSyscall, ERRNO, messageOf, systemError } from '../../base/errno.js';
import { BROKEN, native, READABLE, WRITABLE, type Watcher } from '../../base/native.js';
import { required } from '../../policy/assert.js';
import type { FrameReader } from '../frames.js';
import type { Channel, Transport } from './channel.js';

/** Limits how long one busy connection can hold the event loop. */
const READS_PER_TURN = 8;
const ACCEPT_PAUSE_MS = 100;

/**
 * A socket that bypasses Node's streams. It reads payloads straight into their final buffers, and sends all the frames
 * of one turn of the event loop with a single `writev`.
 */
class TcpChannel implements Channel {
  /** The watcher is set only between `start` and `close`. */
  private watcher: Watcher | undefined;
  private onClose: ((reason: string) => void) | undefined;
  private unsent: Buffer[] = [];
  private queuedBytes = 0;
  private sentBytes = 0;
  /** Each `onSent` is called when `sentBytes` reaches its `atBytes`. */
  private readonly receipts: { atBytes: number; onSent: () => void }[] = [];
  private flushDue = false;
  /** The socket's send buffer is full. */
  private blocked = false;
  private paused = false;

  constructor(private readonly fd: number) {}

  start(reader: FrameReader, onClose: (reason: string) => void): void {
    this.onClose = onClose;
    this.watcher = native.watch(this.fd, (events) => {
      if (events & WRITABLE) this.flush();
      if (events & READABLE) this.receive(reader);
      if (events & BROKEN) this.close('the connection broke');
    });
    this.updateEvents();
  }

  send(buffers: readonly Buffer[], onSent?: () => void): void {
    if (!this.watcher) return onSent?.();
    for (const buffer of buffers) {
      this.unsent.push(buffer);
      this.queuedBytes += buffer.length;
    }
    if (onSent) this.receipts.push({ atBytes: this.queuedBytes, onSent });
    if (this.flushDue || this.blocked) return;
    this.flushDue = true;
    process.nextTick(this.flush);
  }

  setPaused(paused: boolean): void {
    this.paused = paused;
    this.updateEvents();
  }

  close(reason: string): void {
    if (!this.watcher) return;
    // This is a last try, such as for a refusal in the handshake. If it fails, the peer just sees the socket close.
    native.writev(this.fd, this.unsent);
    native.unwatch(this.watcher);
    this.watcher = undefined;
    closeSync(this.fd);
    this.unsent = [];
    for (const { onSent } of this.receipts.splice(0)) onSent();
    required(this.onClose, 'the close handler')(reason);
  }

  private receive(reader: FrameReader): void {
    for (let turn = 0; turn < READS_PER_TURN && this.watcher && !this.paused; turn++) {
      const targets = reader.targets();
      const count = native.readv(this.fd, targets);
      if (count === -ERRNO.EAGAIN || count === -ERRNO.EINTR) return;
      if (count <= 0) return this.close(count === 0 ? 'closed by the peer' : systemError(count, 'socket').message);
      try {
        reader.advance(count);
      } catch (error) {
        return this.close(messageOf(error));
      }
      if (count < totalBytes(targets)) return;
    }
  }

  private readonly flush = (): void => {
    this.flushDue = false;
    if (!this.watcher) return;
    const count = native.writev(this.fd, this.unsent);
    if (count < 0 && count !== -ERRNO.EAGAIN) return this.close(systemError(count, 'socket').message);
    if (count > 0) {
      this.sentBytes += count;
      this.unsent = this.sentBytes === this.queuedBytes ? [] : skipBytes(this.unsent, count);
    }
    const blocked = this.sentBytes < this.queuedBytes;
    if (blocked !== this.blocked) {
      this.blocked = blocked;
      this.updateEvents();
    }
    while (this.receipts[0] && this.receipts[0].atBytes <= this.sentBytes) this.receipts.shift()?.onSent();
  };

  private updateEvents(): void {
    if (this.watcher) native.setEvents(this.watcher, (this.paused ? 0 : READABLE) | (this.blocked ? WRITABLE : 0));
  }
}

async function resolve(host: string): Promise<string> {
  return isIP(host) ? host : (await lookup(host)).address;
}

export const tcp: Transport = {
  async dial({ host, port }) {
    return new TcpChannel(checkSyscall(native.connect(await resolve(host), port), `connect to ${host}:${port}`));
  },

  async listen({ host, port }, onChannel) {
    const fd = checkSyscall(native.listen(await resolve(host), port), `listen on ${host}:${port}`);
    let pause: NodeJS.Timeout | undefined;
    const watcher = native.watch(fd, () => {
      const accepted = native.accept(fd);
      if (accepted >= 0) return onChannel(new TcpChannel(accepted));
      if (accepted === -ERRNO.EAGAIN) return;
      // The process is most likely out of descriptors. The listener stays readable, so polling on would spin.
      native.setEvents(watcher, 0);
      pause = setTimeout(() => native.setEvents(watcher, READABLE), ACCEPT_PAUSE_MS);
    });
    native.setEvents(watcher, READABLE);
    return {
      port: native.localPort(fd),
      close() {
        clearTimeout(pause);
        native.unwatch(watcher);
        closeSync(fd);
      },
    };
  },
};
