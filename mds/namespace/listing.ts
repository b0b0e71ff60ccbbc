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

/** Reads of names. They add attributes only where that needs no other server. */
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

  /** In the order of the names, so that the last name is a cursor which survives any change. */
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
    return (this.ownership.serves(ino) && tx.get(keys.inode(ino))?.attr) || null;
  }
}
