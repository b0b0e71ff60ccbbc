import { StacklessError } from '../../base/errno.js';
import { encode, type Key } from '../keys.js';
import type { Write } from '../store/contract.js';

/** Thrown to suspend an operation. The executor runs the operation again from its start once `until` resolves. */
export class Wait extends StacklessError {
  constructor(readonly until: Promise<unknown>) {
    super();
  }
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

export class Transaction {
  readonly changes = new Map<string, Change>();
  readonly afterCommit: (() => void)[] = [];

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

  /** Like `put`, but does not claim the record's home. Use it only for a record that no server can have cached. */
  putUnclaimed<T>(key: Key<T>, record: T | undefined): void {
    const value = record === undefined ? undefined : encode(record);
    this.changes.set(key.id, { key: key.id, value, record, home: key.home });
  }
}
