import { codeOf } from '../../base/errno.js';
import { at } from '../../policy/assert.js';
import type { Entry } from '../../wire/calls/metadata.js';
import type { Cancellable } from '../../wire/cluster-link.js';
import { S_IFDIR } from '../../wire/model/inode.js';
import type { Namespace } from './namespace.js';
import type { Session } from './session.js';

const PAGE_ENTRIES = 512;

/**
 * Reads through one directory, starting with "." and "..". The server's cursor is the last name returned, which stays
 * valid however the directory changes. Numeric positions are counted here, so that a program can seek back to one.
 */
export class DirectoryReader {
  /** Every entry fetched since position 0, so that a position keeps its meaning when entries are removed. */
  private readonly fetched: Entry[] = [];
  private page: Entry[] = [];
  private pageStart = 0;
  private ended = false;

  constructor(
    private readonly session: Session,
    private readonly namespace: Namespace,
    readonly ino: number,
  ) {}

  /** Returns a batch of the entries from `position` on. The batch is empty at the end of the directory. */
  async read(position: number, withAttrs: boolean, caller?: Cancellable): Promise<Entry[]> {
    if (position === 0) await this.fetch(0, withAttrs, caller);
    if (position < this.pageStart) return this.fetched.slice(position, position + PAGE_ENTRIES);
    while (position >= this.pageStart + this.page.length && !this.ended)
      await this.fetch(this.pageStart + this.page.length, withAttrs, caller);
    return this.page.slice(position - this.pageStart);
  }

  private async fetch(start: number, withAttrs: boolean, caller?: Cancellable): Promise<void> {
    const { ino } = this;
    const requestedAtMs = performance.now();
    const after = start === 0 ? '' : at(this.fetched, start - 1).name;
    const args = { ino, after, limit: PAGE_ENTRIES, withAttrs };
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
      if (attr) this.namespace.recordAttr(attr, requestedAtMs);
    }
  }
}
