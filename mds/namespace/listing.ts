import type { Entry, NamespaceCalls } from '../../wire/calls/metadata.js';
import type { Args, Result } from '../../wire/calls/table.js';
import type { Attr } from '../../wire/model/inode.js';
import { decode, endOf, keys, PREFIX } from '../keys.js';
import type { Ownership } from '../membership/ownership.js';
import type { Store } from '../store/contract.js';
import { successor } from '../store/pages.js';
import type { Executor } from '../transactions/executor.js';
import type { Transaction } from '../transactions/transaction.js';
import { getDirectory } from './inodes.js';
import { findEntry } from './names.js';

/** Looks up and lists names. An entry includes its inode's attributes only if this server serves that inode. */
export class Listing {
  constructor(
    private readonly store: Store,
    private readonly executor: Executor,
    private readonly ownership: Ownership,
  ) {}

  lookup({ ino, name }: Args<NamespaceCalls, 'lookup'>): Promise<Entry | null> {
    return this.executor.run(ino, (tx) => {
      const entry = findEntry(tx, ino, name);
      return entry ? { name, ino: entry.ino, type: entry.type, attr: this.attrIfServedHere(tx, entry.ino) } : null;
    });
  }

  /**
   * Lists entries in the order of their names, so the last name is a cursor that survives any change to the directory.
   */
  async list({ ino, after, limit, withAttrs }: Args<NamespaceCalls, 'list'>): Promise<Result<NamespaceCalls, 'list'>> {
    const { parent } = await this.executor.run(ino, (tx) => getDirectory(tx, ino));
    const prefix = PREFIX.entries(ino);
    const { schema } = keys.dentry(ino, '');
    const page = await this.store.scan(successor(prefix + after), endOf(prefix), limit);
    const entries = page.map(async ({ key, value }): Promise<Entry> => {
      const entry = decode(schema, value);
      const attr = withAttrs ? await this.executor.run(ino, (tx) => this.attrIfServedHere(tx, entry.ino)) : null;
      return { name: key.slice(prefix.length), ino: entry.ino, type: entry.type, attr };
    });
    return { parent, entries: await Promise.all(entries) };
  }

  private attrIfServedHere(tx: Transaction, ino: number): Attr | null {
    if (!this.ownership.serves(ino)) return null;
    // The inode may have been deleted since its entry was read.
    return tx.get(keys.inode(ino))?.attr ?? null;
  }
}
