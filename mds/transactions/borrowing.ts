import { randomUUID } from 'node:crypto';
import { FsError, messageOf } from '../../base/errno.js';
import { decode, loanGuardKey, type Key } from '../keys.js';
import type { Guard, Store } from '../store/contract.js';
import { Wait, type Change, type Source } from './transaction.js';

/** The lenders of all servers, this one's included. */
export interface Lenders {
  ownerOf(ino: number): string;
  borrow(server: string, loan: string, ino: number): Promise<string>;
  returnLoan(server: string, loan: string, changedKeys: string[] | null): Promise<unknown>;
}

/** One attempt at a transaction across servers: it borrows each inode that it touches, and reads past all caches. */
export class Borrowing implements Source {
  private readonly loanId = randomUUID();
  private readonly inos = new Set<number>();
  private readonly contacted = new Set<string>();
  private readonly guards = new Map<string, string>();
  private readonly records = new Map<string, Buffer | undefined>();
  private changedKeys: string[] | null = [];

  constructor(
    private readonly store: Store,
    private readonly lenders: Lenders,
  ) {}

  claim(ino: number): void {
    if (!this.inos.has(ino)) throw new Wait(this.borrow(ino));
  }

  read<T>(key: Key<T>): T | undefined {
    const stored = this.records.has(key.id) ? this.records.get(key.id) : this.store.get(key.id);
    if (stored instanceof Promise) throw new Wait(stored.then((value) => this.records.set(key.id, value)));
    return stored && decode(key.schema, stored);
  }

  /** Fails with EAGAIN if the inode cannot be had now. */
  async borrow(ino: number, server = this.lenders.ownerOf(ino)): Promise<void> {
    this.contacted.add(server);
    const guard = await this.lenders.borrow(server, this.loanId, ino).catch((error: unknown) => {
      throw new FsError('EAGAIN', messageOf(error));
    });
    if ((this.guards.get(server) ?? guard) !== guard) throw new FsError('EAGAIN', 'the loan was called in');
    this.guards.set(server, guard);
    this.inos.add(ino);
  }

  /** Fails with EAGAIN if a loan was called in. Any other failure but ENOSPC and EROFS leaves the outcome unknown. */
  async commit(ownGuard: Guard, changes: readonly Change[]): Promise<void> {
    const guards = [...this.guards].map(([server, guard]) => ({
      key: loanGuardKey(server),
      value: Buffer.from(guard),
    }));
    this.changedKeys = null;
    const committed = await this.store.commit([ownGuard, ...guards], changes);
    this.changedKeys = changes.map(({ key }) => key);
    if (!committed) throw new FsError('EAGAIN', 'the loan was called in');
  }

  /** Nobody waits for this: a lender holds calls back until it arrives, or until the loan is overdue. */
  returnLoans(): void {
    for (const server of this.contacted) this.lenders.returnLoan(server, this.loanId, this.changedKeys).catch(() => {});
  }
}
