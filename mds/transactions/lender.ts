import { FsError } from '../../base/errno.js';
import { Signal } from '../../base/timing.js';
import { loanGuardKey, NO_HOME } from '../keys.js';
import type { RecordCache } from './cache.js';
import type { CommitQueue } from './commit-queue.js';

const LOAN_TIMEOUT_MS = 2000;

interface Loan {
  inos: number[];
  timer: NodeJS.Timeout;
}

/**
 * Lends inodes to a transaction that spans servers. While an inode is lent, calls on it wait. The borrower's commit is
 * conditional on this server's loan guard, so changing that guard safely recalls all loans when one is overdue.
 */
export class Lender {
  /** Notified when inodes come back. */
  readonly returned = new Signal();
  private readonly loans = new Map<string, Loan>();
  /** The id of the loan that each lent inode belongs to. */
  private readonly lent = new Map<number, string>();
  private recalls = 0;
  private recalling = false;

  constructor(
    private readonly server: { id: string; incarnation: number },
    private readonly cache: RecordCache,
    private readonly commits: CommitQueue,
  ) {}

  static guardValue(incarnation: number, recalls = 0): string {
    return `${incarnation}.${recalls}`;
  }

  isLent(ino: number): boolean {
    return this.lent.has(ino);
  }

  lentInodes(): number[] {
    return [...this.lent.keys()];
  }

  /**
   * Returns the value of the loan guard, once the store has all of this server's changes to the inode. If the inode is
   * in another loan, it fails with EAGAIN: waiting could deadlock, as that borrower may be waiting for this one.
   */
  async lend(loanId: string, ino: number): Promise<string> {
    const holder = this.lent.get(ino);
    if (this.recalling || (holder !== undefined && holder !== loanId))
      throw new FsError('EAGAIN', 'the inode is on loan');
    let loan = this.loans.get(loanId);
    if (!loan) {
      loan = { inos: [], timer: setTimeout(() => void this.recallLoans(), LOAN_TIMEOUT_MS).unref() };
      this.loans.set(loanId, loan);
    }
    loan.inos.push(ino);
    this.lent.set(ino, loanId);
    const guard = Lender.guardValue(this.server.incarnation, this.recalls);
    await this.commits.allCommitted();
    return guard;
  }

  /** `changedKeys` is null if the borrower does not know whether its commit was applied, or still will be. */
  endLoan(loanId: string, changedKeys: readonly string[] | null): void {
    const loan = this.loans.get(loanId);
    if (!loan) return;
    if (!changedKeys) {
      void this.recallLoans();
      return;
    }
    for (const key of changedKeys) this.cache.invalidate(key);
    clearTimeout(loan.timer);
    this.loans.delete(loanId);
    for (const ino of loan.inos) this.lent.delete(ino);
    this.returned.notify();
  }

  private async recallLoans(): Promise<void> {
    if (this.recalling) return;
    this.recalling = true;
    const key = loanGuardKey(this.server.id);
    const value = Buffer.from(Lender.guardValue(this.server.incarnation, this.recalls + 1));
    try {
      await this.commits.add(new Map([[key, { key, value, record: undefined, home: NO_HOME }]]));
      this.recalls++;
      // Any of the borrowers may have committed before the guard changed.
      this.cache.clear();
      for (const loanId of [...this.loans.keys()]) this.endLoan(loanId, []);
    } catch {
      // The guard may be unchanged, so the loans stay out. Their timers retry the recall, unless the incarnation is
      // over.
      if (!this.commits.stopped) {
        for (const { timer } of this.loans.values()) timer.refresh();
      }
    }
    this.recalling = false;
  }
}
