import { FsError, hasCode } from '../../base/errno.js';
import type { Client } from '../core/client.js';
import { asSystemError, type Call } from './errors.js';
import type { User } from './user.js';
import { DirectoryNames, Walk } from './walk.js';

const MAX_ATTEMPTS = 16;
/** The failures that an outdated name or mode can cause. None of them has changed anything. */
const DOUBTFUL = ['ENOENT', 'EEXIST', 'ENOTDIR', 'EISDIR', 'EACCES', 'EPERM', 'ENOTEMPTY', 'EINVAL', 'ELOOP'];

/** Calls that are under way, so that closing can wait for them. */
export class Calls {
  closing = false;
  private readonly running = new Set<Promise<unknown>>();

  constructor(private readonly closedCode: 'EBADF' | 'ENOTCONN') {}

  /** Turns a failure into one like Node's. */
  async run<T>(call: Call, work: () => Promise<T>): Promise<T> {
    let running: Promise<T> | undefined;
    try {
      if (this.closing) throw new FsError(this.closedCode);
      this.running.add((running = work()));
      return await running;
    } catch (error) {
      throw asSystemError(error, call);
    } finally {
      if (running) this.running.delete(running);
    }
  }

  async close(): Promise<void> {
    this.closing = true;
    await Promise.allSettled(this.running);
  }
}

/** What the calls and the handles of one `FileSystem` share. */
export class Connection {
  readonly handles = new Set<{ close(): Promise<void> }>();
  private readonly calls = new Calls('ENOTCONN');
  private readonly directories = new DirectoryNames();

  constructor(
    readonly client: Client,
    readonly user: User,
  ) {}

  /** Runs `work` again, past the caches, if it fails because another client may have changed a name meanwhile. */
  run<T>(call: Call, work: (walk: Walk) => Promise<T>): Promise<T> {
    return this.calls.run(call, async () => {
      for (let attempt = 1; ; attempt++) {
        const walk = new Walk(this.client, this.user, this.directories, attempt === 1);
        try {
          return await work(walk);
        } catch (error) {
          const again = hasCode(error, 'ESTALE') || (walk.usedCache && hasCode(error, ...DOUBTFUL));
          if (!again || attempt === MAX_ATTEMPTS) throw error;
        }
      }
    });
  }

  /** Closes everything, and then reports the first file whose writes were lost. */
  async close(): Promise<void> {
    await this.calls.close();
    const outcomes = await Promise.allSettled([...this.handles].map((handle) => handle.close()));
    await this.client.close();
    for (const outcome of outcomes) if (outcome.status === 'rejected') throw outcome.reason;
  }
}
