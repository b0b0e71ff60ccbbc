import { Recent } from '../../wire/base/recent.js';
import type { Found } from '../core/namespace.js';
import type { Request } from './device.js';

const THREADS = 1000;
const REPEAT_MS = 5000;

/** What a thread's repeated call has come to. */
export interface Repeat {
  atMs: number;
  /** The inode that its last lookup has led to; before any, the one that was stale. */
  ino: number | undefined;
  /** Kept from that lookup, since an inode without data is gone as soon as its name is. */
  found?: Found | undefined;
  target?: string | undefined;
}

/**
 * ESTALE has the kernel look a path up afresh and repeat the call, but only once: a second ESTALE reaches the program.
 * Nothing tells us where the repetition ends. So for a while the thread is given names that may not be cached, and
 * whatever its last lookup has found is then as good as current.
 */
export class Repeats {
  private readonly threads = new Recent<number, Repeat>(THREADS);

  begin({ pid, ino }: Request): void {
    this.threads.set(pid, { atMs: performance.now(), ino });
  }

  end({ pid }: Request): void {
    this.threads.delete(pid);
  }

  of({ pid }: Request): Repeat | undefined {
    const repeat = this.threads.get(pid);
    return repeat && performance.now() - repeat.atMs < REPEAT_MS ? repeat : undefined;
  }

  /** Only if the repetition has led to the request's inode. */
  at(request: Request): Repeat | undefined {
    const repeat = this.of(request);
    return repeat?.ino === request.ino ? repeat : undefined;
  }
}
