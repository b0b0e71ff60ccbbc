import type { Entry } from '../../wire/calls/metadata.js';
import type { Abandonable } from '../../wire/cluster-link.js';
import { codeOf } from '../../wire/errno.js';
import type { ByteString } from '../../wire/model/basics.js';
import { S_IFDIR } from '../../wire/model/inode.js';
import type { Namespace } from './namespace.js';
import type { Session } from './session.js';

const PAGE_ENTRIES = 512;

/**
 * One pass through a directory, "." and ".." first. The server's cursor is the last name, which survives any change;
 * positions are counted here, so that a program can seek back to one.
 */
export class DirectoryReader {
  private names: ByteString[] = [];
  private page: Entry[] = [];
  private pageStart = 0;
  private ended = false;

  constructor(
    private readonly session: Session,
    private readonly namespace: Namespace,
    readonly ino: number,
  ) {}

  /** Some of the entries from `position` on; none at the end. */
  async read(position: number, withAttrs: boolean, caller?: Abandonable): Promise<Entry[]> {
    if (position === 0 || position < this.pageStart) await this.fetch(position, withAttrs, caller);
    while (position >= this.pageStart + this.page.length && !this.ended)
      await this.fetch(this.pageStart + this.page.length, withAttrs, caller);
    return this.page.slice(position - this.pageStart);
  }

  private async fetch(position: number, withAttrs: boolean, caller?: Abandonable): Promise<void> {
    const { ino } = this;
    const start = position <= 2 ? 0 : position;
    const askedAtMs = performance.now();
    const args = { ino, after: this.names[start - 1] ?? '', limit: PAGE_ENTRIES, withAttrs };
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
    this.names.length = start;
    for (const { name, attr } of this.page) {
      this.names.push(name);
      if (attr) this.namespace.note(attr, askedAtMs);
    }
  }
}
