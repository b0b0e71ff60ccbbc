import { closeSync } from 'node:fs';
import { checkSyscall } from './errno.js';
import { native, READABLE, type Watcher } from './native.js';

/** Emulates something that serves one request at a time. Its timer is finer than Node's millisecond. */
export class BusyClock {
  private readonly fd = checkSyscall(native.createTimer(), 'timerfd');
  private readonly expirations = Buffer.alloc(8);
  private readonly waiting: { dueMs: number; done: () => void }[] = [];
  private readonly watcher: Watcher = native.watch(this.fd, () => this.ring());
  private busyUntilMs = 0;
  private closed = false;

  constructor() {
    native.setEvents(this.watcher, READABLE);
  }

  /** Resolves when a request that has waited since `arrivedMs` has had its turn of `seconds`. */
  occupy(seconds: number, arrivedMs = performance.now()): Promise<void> {
    this.busyUntilMs = Math.max(this.busyUntilMs, arrivedMs) + seconds * 1000;
    return new Promise((done) => {
      if (this.waiting.push({ dueMs: this.busyUntilMs, done }) === 1) this.arm();
    });
  }

  close(): void {
    this.closed = true;
    native.unwatch(this.watcher);
    closeSync(this.fd);
  }

  private arm(): void {
    const [next] = this.waiting;
    if (next && !this.closed) native.armTimer(this.fd, Math.max(1, Math.ceil((next.dueMs - performance.now()) * 1e6)));
  }

  private ring(): void {
    native.read(this.fd, this.expirations);
    const nowMs = performance.now();
    while (this.waiting[0] && this.waiting[0].dueMs <= nowMs) this.waiting.shift()?.done();
    this.arm();
  }
}
