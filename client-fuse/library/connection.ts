import { FsError, hasCode } from '../../base/errno.js';
import type { Client } from '../core/client.js';
import { asSystemError, type Call } from './errors.js';
import type { User } from './user.js';
import { DirectoryCache, Walk } from './walk.js';

const MAX_ATTEMPTS = 16;
/** The errors that an outdated name or mode in the cache can cause. A call that fails with one has changed nothing. */
const OUTDATED_CACHE_ERRORS = [
  'ENOENT',
  'EEXIST',
  'ENOTDIR',
  'EISDIR',
  'EACCES',
  'EPERM',
  'ENOTEMPTY',
  'EINVAL',
  'ELOOP',
];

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
  private readonly directories = new DirectoryCache();

  constructor(
    readonly client: Client,
    readonly user: User,
  ) {}

  /** Runs `work`, and retries it without the caches if it may have failed because another client has changed a name. */
  run<T>(call: Call, work: (walk: Walk) => Promise<T>): Promise<T> {
    return this.calls.run(call, async () => {
      for (let attempt = 1; ; attempt++) {
        const walk = new Walk(this.client, this.user, this.directories, { mayUseCache: attempt === 1 });
        try {
          return await work(walk);
        } catch (error) {
          const retryable = hasCode(error, 'ESTALE') || (walk.usedCache && hasCode(error, ...OUTDATED_CACHE_ERRORS));
          if (!retryable || attempt === MAX_ATTEMPTS) throw error;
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
