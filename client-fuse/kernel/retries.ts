import { LRUCache } from 'lru-cache';
import type { AttrResult } from '../core/cache/metadata.js';
import type { FuseRequest } from './request.js';

const MAX_RETRIES_TRACKED = 4096;
/** For how long after an ESTALE, or after the lookup that followed it, a thread may still be retrying. */
const RETRY_WINDOW_MS = 5000;

/** How far a retried system call has got. */
export interface Retry {
  atMs: number;
  /** The inode that the retry's last lookup has found, if any. Before its first lookup, the inode that got ESTALE. */
  ino: number | undefined;
  /** The result of that lookup. It is kept because an inode without data is deleted as soon as its name is. */
  found?: AttrResult | undefined;
  /** The target, if that lookup has found a symbolic link. */
  target?: string | undefined;
}

/**
 * Tracks the system calls that the kernel is retrying after we answered ESTALE.
 *
 * After ESTALE the kernel looks the whole path up again and retries the call, but only once: a second ESTALE reaches
 * the program. So a retry must accept whatever its own lookup has just found. The requests of a retry are not marked,
 * and nothing tells us when it ends. We therefore treat all of the thread's requests as a retry for a while, and give
 * it only names that it may not cache. Whatever its last lookup has found is then as good as current.
 *
 * Threads outside our PID namespace all have the id 0, so we cannot tell them apart. Once one of them has made a
 * request, every call counts as a retry: no name is cached, and whatever any lookup has just found counts as current.
 */
export class EstaleRetries {
  private callersAreAnonymous = false;
  /** The key is the thread's id, or the inode number once callers are anonymous. */
  private readonly retries = new LRUCache<number, Retry>({ max: MAX_RETRIES_TRACKED });

  /** Records that the request is being answered with ESTALE. */
  begin(request: FuseRequest): void {
    // Among anonymous callers, an existing record may belong to another thread, which still needs it.
    if (this.detectAnonymous(request) && this.find(request)) return;
    this.record(request, { ino: request.ino });
  }

  record(request: FuseRequest, retry: Omit<Retry, 'atMs'>): void {
    const key = this.detectAnonymous(request) ? retry.ino : request.pid;
    if (key !== undefined) this.retries.set(key, { ...retry, atMs: performance.now() });
  }

  /** Records that the thread's call has reached its last request, so that any retry is over. */
  end(request: FuseRequest): void {
    if (!this.detectAnonymous(request)) this.retries.delete(request.pid);
  }

  mayBeRetry(request: FuseRequest): boolean {
    return this.detectAnonymous(request) || this.getUnexpired(request.pid) !== undefined;
  }

  /** Returns the retry that the request belongs to, but only if that retry has led to the request's inode. */
  find(request: FuseRequest): Retry | undefined {
    const retry = this.getUnexpired(this.detectAnonymous(request) ? request.ino : request.pid);
    return retry?.ino === request.ino ? retry : undefined;
  }

  /** Returns whether this request, or any earlier one, has come from a thread without an id. */
  private detectAnonymous({ pid }: FuseRequest): boolean {
    if (pid === 0) this.callersAreAnonymous = true;
    return this.callersAreAnonymous;
  }

  private getUnexpired(key: number): Retry | undefined {
    const retry = this.retries.get(key);
    return retry && performance.now() - retry.atMs < RETRY_WINDOW_MS ? retry : undefined;
  }
}
