import { fork, type ChildProcess } from 'node:child_process';
import { closeSync, constants, write } from 'node:fs';
import { checkSyscall } from '../../base/errno.js';
import { native } from '../../base/native.js';
import { FUSE_DEV_IOC_CLONE } from './protocol/constants.js';

/** The notifier process is stopped after this long without work. */
const IDLE_MS = 60_000;
/** The size of its thread pool, and so the number of notifications that can wait for the kernel's locks at once. */
const THREADS = 64;

/**
 * A notification as it is sent to the notifier process, with its bytes in Latin-1. The process answers with the id when
 * the kernel has taken the notification. It also sends the id 0 once, when it has started.
 */
export type NotifierJob = [id: number, bytes: string];

interface NotifierProcess {
  child: ChildProcess;
  ready: Promise<void>;
}

/**
 * Sends the notifications that can block in the kernel, on a lock that is held by a request which we have not answered.
 *
 * No signal ends that wait, not even SIGKILL. If a thread of this process were waiting there when the process is
 * killed, it would keep `/dev/fuse` open. The request would then never fail, the lock would never be released, and the
 * mount would hang for ever. So a child process (notifier-process.ts) sends these notifications, through a descriptor
 * of its own.
 */
export class Notifier {
  private process: NotifierProcess | undefined;
  /** The notifications that the process has not yet confirmed, by id. */
  private readonly pending = new Map<number, { message: Buffer; done: () => void }>();
  private readonly idleTimer = setTimeout(() => {
    if (this.pending.size === 0) this.stopProcess();
  }, IDLE_MS).unref();
  private lastId = 0;
  private closed = false;

  constructor(
    private readonly fd: number,
    private readonly onProcessFailure: (error: unknown) => void,
  ) {}

  /** Resolves when a notification would be sent without delay. */
  async ready(): Promise<void> {
    await this.ensureProcess()?.ready;
  }

  /** Never rejects: the kernel refuses a notification only if it has not cached what the notification is about. */
  send(message: Buffer): Promise<void> {
    return new Promise((done) => {
      const child = this.ensureProcess()?.child;
      if (!child) return this.sendFromThread(message, done);
      this.lastId++;
      this.pending.set(this.lastId, { message, done });
      child.send([this.lastId, message.toString('latin1')] satisfies NotifierJob, () => {
        // An error means that the process has exited. Its `disconnect` event then sends the message from a thread.
      });
    });
  }

  close(): void {
    this.closed = true;
    this.stopProcess();
  }

  private stopProcess(): void {
    const child = this.process?.child;
    this.process = undefined;
    if (child?.connected) child.disconnect();
    for (const { message, done } of this.pending.values()) this.sendFromThread(message, done);
    this.pending.clear();
  }

  /** The fallback when there is no process. It risks the hang, but outdated data in the page cache would be worse. */
  private sendFromThread(message: Buffer, done: () => void): void {
    if (this.closed) return done();
    // An error is ignored for the reason given at `send`.
    write(this.fd, message, () => done());
  }

  /** Starts the process unless it is running. Returns undefined if it cannot be started, or after `close`. */
  private ensureProcess(): NotifierProcess | undefined {
    try {
      if (!this.closed) this.process ??= this.startProcess();
    } catch (error) {
      this.onProcessFailure(error);
    }
    return this.process;
  }

  private startProcess(): NotifierProcess {
    const clone = checkSyscall(native.open('/dev/fuse', constants.O_RDWR | constants.O_NONBLOCK), 'open /dev/fuse');
    try {
      const originalFd = Buffer.from(Uint32Array.of(this.fd).buffer);
      checkSyscall(native.ioctl(clone, FUSE_DEV_IOC_CLONE, originalFd), 'clone /dev/fuse');
      const child = fork(new URL('notifier-process.js', import.meta.url), {
        cwd: '/',
        // A signal to our process group must not reach it, because it needs time to finish.
        detached: true,
        env: { UV_THREADPOOL_SIZE: String(THREADS) },
        execArgv: [],
        stdio: ['ignore', 'ignore', 'ignore', clone, 'ipc'],
      });
      child.unref();
      return { child, ready: new Promise((resolve) => this.listenTo(child, resolve)) };
    } finally {
      closeSync(clone);
    }
  }

  private listenTo(child: ChildProcess, onReady: () => void): void {
    const onExit = (error: unknown): void => {
      onReady();
      // If this is no longer the current process, we have stopped it ourselves.
      if (this.process?.child !== child) return;
      this.onProcessFailure(error ?? new Error('it has exited'));
      this.stopProcess();
    };
    child.on('error', onExit).on('disconnect', onExit);
    child.on('message', (id: number) => {
      onReady();
      this.pending.get(id)?.done();
      this.pending.delete(id);
      this.idleTimer.refresh();
    });
  }
}
