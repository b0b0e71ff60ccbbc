import { codeOf } from '../../base/errno.js';
import type { Entry } from '../../wire/calls/metadata.js';
import type { Cancellable } from '../../wire/cluster-link.js';
import { S_IFDIR } from '../../wire/model/inode.js';
import type { Namespace } from './namespace.js';
import type { Session } from './session.js';

const PAGE_ENTRIES = 512;

/**
 * One pass through a directory, "." and ".." first. The server's cursor is the last name, which survives any change;
 * positions are counted here, so that a program can seek back to one.
 */
export class DirectoryReader {
  /** All that this pass has fetched, so that a position means the same entry whatever is removed meanwhile. */
  private readonly fetched: Entry[] = [];
  private page: Entry[] = [];
  private pageStart = 0;
  private ended = false;

  constructor(
    private readonly session: Session,
    private readonly namespace: Namespace,
    readonly ino: number,
  ) {}

  /** Some of the entries from `position` on; none at the end. */
  async read(position: number, withAttrs: boolean, caller?: Cancellable): Promise<Entry[]> {
    if (position === 0) await this.fetch(0, withAttrs, caller);
    if (position < this.pageStart) return this.fetched.slice(position, position + PAGE_ENTRIES);
    while (position >= this.pageStart + this.page.length && !this.ended)
      await this.fetch(this.pageStart + this.page.length, withAttrs, caller);
    return this.page.slice(position - this.pageStart);
  }

  private async fetch(start: number, withAttrs: boolean, caller?: Cancellable): Promise<void> {
    const { ino } = this;
    const askedAtMs = performance.now();
    const args = { ino, after: this.fetched[start - 1]?.name ?? '', limit: PAGE_ENTRIES, withAttrs };
    const { parent, entries } = await this.session.call('list', args, caller).catch((error: unknown) => {
      // As on a local disk, a directory that has been removed is empty.
      if (codeOf(error) === 'ESTALE') return { parent: ino, entries: [] };
      throw error;
    });
    const dots = [
      { name: '.', ino },
      { name: '..', ino: parent },
    ].map((dot) => ({ ...dot, type: S_IFDIR, attr: null }));
    this.page = start === 0 ? [...dots, ...entries] : entries;
    this.pageStart = start;
    this.ended = entries.length < PAGE_ENTRIES;
    this.fetched.length = start;
    for (const { name, ino, type, attr } of this.page) {
      this.fetched.push({ name, ino, type, attr: null });
      if (attr) this.namespace.recordAttr(attr, askedAtMs);
    }
  }
}
