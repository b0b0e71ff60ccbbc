import { LRUCache } from 'lru-cache';
import type { AttrResult } from '../core/namespace.js';
import type { FuseRequest } from './device.js';

const REMEMBERED = 4096;
const REPEAT_MS = 5000;

/** What a repeated call has come to. */
export interface Repeat {
  atMs: number;
  /** The inode that its last lookup has led to; before any, the one that was stale. */
  ino: number | undefined;
  /** Kept from that lookup, since an inode without data is gone as soon as its name is. */
  found?: AttrResult | undefined;
  target?: string | undefined;
}

/**
 * ESTALE has the kernel look a path up afresh and repeat the call, but only once: a second ESTALE reaches the program.
 * Nothing tells us where the repetition ends. So for a while the thread is given names that may not be cached, and
 * whatever its last lookup has found is then as good as current.
 *
 * Threads outside our process namespace all have the number 0. Once one has come, every call counts as repeated: no
 * name is cached, and what any lookup has just found is current.
 */
export class Repeats {
  private anonymous = false;
  /** By thread, or by inode once threads cannot be told apart. */
  private readonly repeats = new LRUCache<number, Repeat>({ max: REMEMBERED });

  begin(request: FuseRequest): void {
    if (!this.isAnonymous(request) || !this.at(request)) this.note(request, { ino: request.ino });
  }

  note(request: FuseRequest, repeat: Omit<Repeat, 'atMs'>): void {
    const key = this.isAnonymous(request) ? repeat.ino : request.pid;
    if (key !== undefined) this.repeats.set(key, { ...repeat, atMs: performance.now() });
  }

  end(request: FuseRequest): void {
    if (!this.isAnonymous(request)) this.repeats.delete(request.pid);
  }

  /** Whether the request may be part of a repetition. */
  includes(request: FuseRequest): boolean {
    return this.isAnonymous(request) || !!this.recent(request.pid);
  }

  /** Only if a repetition has led to the request's inode. */
  at(request: FuseRequest): Repeat | undefined {
    const repeat = this.recent(this.isAnonymous(request) ? request.ino : request.pid);
    return repeat?.ino === request.ino ? repeat : undefined;
  }

  private isAnonymous({ pid }: FuseRequest): boolean {
    return (this.anonymous ||= pid === 0);
  }

  private recent(key: number): Repeat | undefined {
    const repeat = this.repeats.get(key);
    return repeat && performance.now() - repeat.atMs < REPEAT_MS ? repeat : undefined;
  }
}
