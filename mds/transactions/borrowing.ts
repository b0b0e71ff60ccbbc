import { randomUUID } from 'node:crypto';
import { FsError, messageOf } from '../../base/errno.js';
import { settleAll } from '../../base/timing.js';
import { SHARED, type Level } from '../../policy/leases/protocol.js';
import { decode, loanGuardKey, type Key } from '../keys.js';
import { changesInode, levelKeptThrough } from '../leases/conflicts.js';
import type { Guard, Store } from '../store/contract.js';
import { Wait, type Change, type Source } from './transaction.js';

/** Reaches the `Lender` of any metadata server, including this one. */
export interface Lenders {
  ownerOf(ino: number): string;
  /** Returns the value that the lender's loan guard has for as long as the loan is valid. */
  borrow(server: string, loan: string, ino: number, keep: Level): Promise<string>;
  returnLoan(server: string, loan: string, changedKeys: string[] | null): Promise<unknown>;
}

/** One try of a transaction that spans servers. It borrows each inode that it touches, and bypasses all caches. */
export class Borrowing implements Source {
  private readonly loanId = randomUUID();
  /** The lender of each borrowed inode. */
  private readonly inos = new Map<number, string>();
  private readonly contacted = new Set<string>();
  /** The value of each lender's loan guard, by server. */
  private readonly guards = new Map<string, string>();
  private readonly records = new Map<string, Buffer | undefined>();
  /** The keys that the lenders must drop from their caches. It is null while the commit's outcome is unknown. */
  private changedKeys: string[] | null = [];

  constructor(
    private readonly store: Store,
    private readonly lenders: Lenders,
    /** Is called after the last wait before the commit, and throws to prevent it. */
    private readonly beforeCommit: () => void,
  ) {}

  claim(ino: number): void {
    if (!this.inos.has(ino)) throw new Wait(this.borrow(ino, SHARED));
  }

  read<T>(key: Key<T>): T | undefined {
    const stored = this.records.has(key.id) ? this.records.get(key.id) : this.store.get(key.id);
    if (stored instanceof Promise) throw new Wait(stored.then((value) => this.records.set(key.id, value)));
    this.records.set(key.id, stored);
    return stored && decode(key.schema, stored);
  }

  /** The lender first recalls the leases above `keep`. Fails with EAGAIN if the inode cannot be borrowed now. */
  async borrow(ino: number, keep: Level, server = this.lenders.ownerOf(ino)): Promise<void> {
    this.contacted.add(server);
    const guard = await this.lenders.borrow(server, this.loanId, ino, keep).catch((error: unknown) => {
      throw new FsError('EAGAIN', messageOf(error));
    });
    if ((this.guards.get(server) ?? guard) !== guard) throw new FsError('EAGAIN', 'the loan was recalled');
    this.guards.set(server, guard);
    this.inos.set(ino, server);
  }

  /** Fails with EAGAIN if a loan was recalled. Any other failure but ENOSPC and EROFS leaves the outcome unknown. */
  async commit(ownGuard: Guard, changes: readonly Change[]): Promise<void> {
    // An inode that has not been read is new, and nobody has a lease on it.
    const changed = changes.filter((change) => changesInode(change) && this.records.has(change.key));
    await settleAll(
      changed.map((change) => this.borrow(change.home, levelKeptThrough(change, this), this.inos.get(change.home))),
    );
    this.beforeCommit();
    const guards = [...this.guards].map(([server, guard]) => ({
      key: loanGuardKey(server),
      value: Buffer.from(guard),
    }));
    this.changedKeys = null;
    const committed = await this.store.commit([ownGuard, ...guards], changes);
    this.changedKeys = changes.map(({ key }) => key);
    if (!committed) throw new FsError('EAGAIN', 'the loan was recalled');
  }

  /** Nobody needs to wait for this: a lender delays calls on a lent inode until the loan is returned or overdue. */
  returnLoans(): void {
    for (const server of this.contacted) {
      this.lenders.returnLoan(server, this.loanId, this.changedKeys).catch(() => {
        // A lender that misses this call recalls the loan when it is overdue.
      });
    }
  }
}
