import { FsError, hasCode } from '../../base/errno.js';
import type { Client } from '../core/client.js';
import { asSystemError, type Call } from './errors.js';
import type { User } from './user.js';
import { Walk } from './walk.js';

const MAX_ATTEMPTS = 16;

/** Tracks the calls of a connection or a handle, so that closing can wait for them and refuse new ones. */
export class RunningCalls {
  closing = false;
  private readonly running = new Set<Promise<unknown>>();

  constructor(private readonly closedCode: 'EBADF' | 'ENOTCONN') {}

  /** Runs `work`, and converts its error into one like Node's. */
  async run<T>(call: Call, work: () => Promise<T>): Promise<T> {
    let running: Promise<T> | undefined;
    try {
      if (this.closing) throw new FsError(this.closedCode);
      running = work();
      this.running.add(running);
      return await running;
    } catch (error) {
      throw asSystemError(error, call);
    } finally {
      if (running) this.running.delete(running);
    }
  }

  async close(): Promise<void> {
    this.closing = true;
    // Each call reports its own failure to its caller.
    await Promise.allSettled(this.running);
  }
}

/** What the calls and the handles of one `FileSystem` share. */
export class Connection {
  readonly handles = new Set<{ close(): Promise<void> }>();
  private readonly calls = new RunningCalls('ENOTCONN');

  constructor(
    readonly client: Client,
    readonly user: User,
  ) {}

  /** Runs `work`, and retries it if another client has deleted an inode that it had just found. */
  run<T>(call: Call, work: (walk: Walk) => Promise<T>): Promise<T> {
    return this.calls.run(call, async () => {
      for (let attempt = 1; ; attempt++) {
        try {
          return await work(new Walk(this.client, this.user));
        } catch (error) {
          if (!hasCode(error, 'ESTALE') || attempt === MAX_ATTEMPTS) throw error;
        }
      }
    });
  }

  /** Closes all handles and the client. If writes were lost, it then throws the error of the first such file. */
  async close(): Promise<void> {
    await this.calls.close();
    const outcomes = await Promise.allSettled([...this.handles].map((handle) => handle.close()));
    await this.client.close();
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }
}
