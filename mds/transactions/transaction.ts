import { StacklessError } from '../../base/errno.js';
import type { Level } from '../../policy/leases/protocol.js';
import type { Attr } from '../../wire/model/inode.js';
import { encode, type Key } from '../keys.js';
import type { Write } from '../store/contract.js';

/** Thrown to suspend an operation. The executor runs the operation again from its start once `until` resolves. */
export class Wait extends StacklessError {
  constructor(readonly until: Promise<unknown>) {
    super();
  }
}

/** Like `items.map(read)`, but if several reads must wait, they wait together and not one after another. */
export function mapTogether<T, R>(items: readonly T[], read: (item: T) => R): R[] {
  const results: R[] = [];
  const waits: Promise<unknown>[] = [];
  try {
    for (const item of items) {
      try {
        results.push(read(item));
      } catch (error) {
        if (!(error instanceof Wait)) throw error;
        waits.push(error.until);
      }
    }
  } catch (error) {
    // Nobody waits for the other reads any more, so their failures do not matter.
    void Promise.allSettled(waits);
    throw error;
  }
  if (waits.length > 0) throw new Wait(Promise.all(waits));
  return results;
}

/** Where a transaction's records come from. Both methods may throw `Wait`. */
export interface Source {
  /** Makes sure that nobody else changes the records of `ino` before this transaction is committed. */
  claim(ino: number): void;
  read<T>(key: Key<T>): T | undefined;
}

/** A write, with the decoded record and its home inode, which the cache needs. */
export interface Change extends Write {
  record: unknown;
  home: number;
}

/**
 * An operation is a synchronous function of a transaction, so it is atomic without locks. It may be run several
 * times, and must not modify a record that it has read, because the cache shares it. It puts a changed copy instead.
 */
export type Operation<T> = (tx: Transaction) => T;

/** The lease that the caller should have on an inode which the operation's result shows as it is now. */
export interface Offer {
  attr: Attr;
  /** `NONE` ends the lease on an inode that has been deleted. */
  level: Level;
  /** An exclusive lease that the caller has is recalled. */
  endsExclusive: boolean;
}

export class Transaction {
  readonly changes = new Map<string, Change>();
  readonly afterCommit: (() => void)[] = [];
  /** By inode number. */
  readonly offers = new Map<number, Offer>();

  constructor(private readonly source: Source) {}

  get<T>(key: Key<T>): T | undefined {
    const change = this.changes.get(key.id);
    if (change) return change.record as T | undefined;
    this.source.claim(key.home);
    return this.source.read(key);
  }

  /** An undefined `record` deletes the key. */
  put<T>(key: Key<T>, record: T | undefined): void {
    this.source.claim(key.home);
    this.putUnclaimed(key, record);
  }

  /** Offers the caller a lease. An inode that the operation changes again must be offered again. */
  offer(attr: Attr, level: Level, { endsExclusive = false } = {}): void {
    this.offers.set(attr.ino, { attr, level, endsExclusive });
  }

  /** Like `put`, but does not claim the record's home. Use it only for a record that no server can have cached. */
  putUnclaimed<T>(key: Key<T>, record: T | undefined): void {
    const value = record === undefined ? undefined : encode(record);
    this.changes.set(key.id, { key: key.id, value, record, home: key.home });
  }
}
