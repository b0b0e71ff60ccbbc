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
 * Lends inodes to a transaction that spans servers. The borrower commits under our loan guard, so we can take back
 * an overdue loan safely by changing that.
 */
export class Lender {
  /** Notified when inodes come back. */
  readonly returned = new Signal();
  private readonly loans = new Map<string, Loan>();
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

  /** Fails with EAGAIN rather than wait for another loan, since that one may be waiting for this. */
  async lend(name: string, ino: number): Promise<string> {
    if (this.recalling || (this.lent.get(ino) ?? name) !== name) throw new FsError('EAGAIN', 'the inode is on loan');
    const loan = this.loans.get(name) ?? {
      inos: [],
      timer: setTimeout(() => void this.recallLoans(), LOAN_TIMEOUT_MS).unref(),
    };
    this.loans.set(name, loan);
    loan.inos.push(ino);
    this.lent.set(ino, name);
    const guard = Lender.guardValue(this.server.incarnation, this.recalls);
    await this.commits.allCommitted();
    return guard;
  }

  endLoan(name: string, changedKeys: readonly string[] | null): void {
    const loan = this.loans.get(name);
    if (!loan) return;
    if (!changedKeys) return void this.recallLoans();
    for (const key of changedKeys) this.cache.invalidate(key);
    clearTimeout(loan.timer);
    this.loans.delete(name);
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
      this.cache.clear();
      for (const name of [...this.loans.keys()]) this.endLoan(name, []);
    } catch {
      for (const { timer } of this.commits.stopped ? [] : this.loans.values()) timer.refresh();
    }
    this.recalling = false;
  }
}
