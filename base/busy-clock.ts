import { closeSync } from 'node:fs';
import { checkSyscall } from './errno.js';
import { native, READABLE, type Watcher } from './native.js';

/**
 * Emulates a resource that serves one request at a time. It uses a timerfd, because Node's timers count whole
 * milliseconds.
 */
export class BusyClock {
  private readonly fd = checkSyscall(native.createTimer(), 'timerfd');
  private readonly expirations = Buffer.alloc(8);
  private readonly waiting: { dueMs: number; done: () => void }[] = [];
  private readonly watcher: Watcher = native.watch(this.fd, () => this.onTimer());
  private busyUntilMs = 0;
  private closed = false;

  constructor() {
    native.setEvents(this.watcher, READABLE);
  }

  /** Resolves when a request that arrived at `arrivedMs` has waited for its turn and been served for `seconds`. */
  occupy(seconds: number, arrivedMs = performance.now()): Promise<void> {
    this.busyUntilMs = Math.max(this.busyUntilMs, arrivedMs) + seconds * 1000;
    return new Promise((done) => {
      this.waiting.push({ dueMs: this.busyUntilMs, done });
      if (this.waiting.length === 1) this.arm();
    });
  }

  close(): void {
    this.closed = true;
    native.unwatch(this.watcher);
    closeSync(this.fd);
  }

  private arm(): void {
    const [next] = this.waiting;
    if (!next || this.closed) return;
    const delayNs = Math.ceil((next.dueMs - performance.now()) * 1e6);
    // A delay of 0 would disarm the timer.
    native.armTimer(this.fd, Math.max(1, delayNs));
  }

  private onTimer(): void {
    native.read(this.fd, this.expirations);
    const nowMs = performance.now();
    while (this.waiting[0] && this.waiting[0].dueMs <= nowMs) this.waiting.shift()?.done();
    this.arm();
  }
}
