import { fork, type ChildProcess } from 'node:child_process';
import { closeSync, constants, write } from 'node:fs';
import { checkSyscall } from '../../base/errno.js';
import { native } from '../../base/native.js';

const FUSE_DEV_IOC_CLONE = 0x8004e500;
const IDLE_MS = 60_000;
/** So many notifications can wait for the kernel's locks at once. */
const THREADS = 64;

/** The number of a notification, and its bytes in Latin-1. The helper answers with the number, and with 0 once it is ready. */
export type Notice = [number, string];

interface Helper {
  child: ChildProcess;
  ready: Promise<void>;
}

/**
 * Sends the notifications that can wait for a lock in the kernel, which a request that we have yet to answer may hold.
 * No signal ends that wait. A thread of this process in it would keep `/dev/fuse` open after a kill, so that the request
 * never failed, and the mount hung for ever. So a helper process sends them, through a descriptor of its own.
 */
export class Notifier {
  private helper: Helper | undefined;
  private readonly waiting = new Map<number, { message: Buffer; done: () => void }>();
  private readonly idle = setTimeout(() => this.waiting.size === 0 && this.dismiss(), IDLE_MS).unref();
  private last = 0;
  private closed = false;

  constructor(
    private readonly fd: number,
    private readonly onNoHelper: (error: unknown) => void,
  ) {}

  /** Resolves when a notification would go out at once. */
  async ready(): Promise<void> {
    await this.start()?.ready;
  }

  /** Never fails: the kernel refuses a notification only about something that it does not have. */
  send(message: Buffer): Promise<void> {
    return new Promise((done) => {
      const helper = this.start();
      if (!helper) return this.sendFromThread(message, done);
      this.waiting.set(++this.last, { message, done });
      // If it has ended, its `disconnect` sends the message again.
      helper.child.send([this.last, message.toString('latin1')] satisfies Notice, () => {});
    });
  }

  close(): void {
    this.closed = true;
    this.dismiss();
  }

  private dismiss(): void {
    const child = this.helper?.child;
    this.helper = undefined;
    if (child?.connected) child.disconnect();
    for (const { message, done } of this.waiting.values()) this.sendFromThread(message, done);
    this.waiting.clear();
  }

  /** Old bytes in the cache would be worse than the risk of a hang. */
  private sendFromThread(message: Buffer, done: () => void): void {
    if (this.closed) done();
    else write(this.fd, message, () => done());
  }

  private start(): Helper | undefined {
    try {
      if (!this.closed) this.helper ??= this.spawn();
    } catch (error) {
      this.onNoHelper(error);
    }
    return this.helper;
  }

  private spawn(): Helper {
    const clone = checkSyscall(native.open('/dev/fuse', constants.O_RDWR | constants.O_NONBLOCK), 'open /dev/fuse');
    try {
      checkSyscall(
        native.ioctl(clone, FUSE_DEV_IOC_CLONE, Buffer.from(Uint32Array.of(this.fd).buffer)),
        'clone /dev/fuse',
      );
      const child = fork(new URL('notifier-process.js', import.meta.url), {
        cwd: '/',
        // A signal to our process group must leave it time to finish.
        detached: true,
        env: { UV_THREADPOOL_SIZE: String(THREADS) },
        execArgv: [],
        stdio: ['ignore', 'ignore', 'ignore', clone, 'ipc'],
      });
      child.unref();
      return { child, ready: new Promise((resolve) => this.follow(child, resolve)) };
    } finally {
      closeSync(clone);
    }
  }

  private follow(child: ChildProcess, onReady: () => void): void {
    const onEnd = (error: unknown): void => {
      onReady();
      if (this.helper?.child !== child) return;
      this.onNoHelper(error ?? new Error('it has ended'));
      this.dismiss();
    };
    child.on('error', onEnd).on('disconnect', onEnd);
    child.on('message', (number: number) => {
      onReady();
      this.waiting.get(number)?.done();
      this.waiting.delete(number);
      this.idle.refresh();
    });
  }
}
