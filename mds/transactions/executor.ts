import { codeOf, FsError, messageOf } from '../../base/errno.js';
import { sleep } from '../../base/timing.js';
import type { Key } from '../keys.js';
import type { Ownership } from '../membership/ownership.js';
import type { Store } from '../store/contract.js';
import { Borrowing, type Lenders } from './borrowing.js';
import type { RecordCache } from './cache.js';
import type { CommitQueue } from './commit-queue.js';
import type { Lender } from './lender.js';
import { Transaction, Wait, type Operation, type Source } from './transaction.js';

/** How long a call waits here for a handover or a loan, before its client is told to try again. */
const PATIENCE_MS = 2500;
const MAX_BACKOFF_MS = 30;

/** The operation needs an inode of another server. */
const ELSEWHERE = new Error('elsewhere');

export interface ExecutorParts {
  self: string;
  store: Store;
  cache: RecordCache;
  commits: CommitQueue;
  lender: Lender;
  lenders: Lenders;
  ownership: Ownership;
}

/** Runs operations: on the cache if this server has all their inodes, and else on borrowed ones. */
export class Executor implements Source {
  /** Counts the operations that have changed something. */
  changes = 0;
  /** The commit that the running operation's answer must wait for, because it has read from it. */
  private dependsOn: Promise<void> | undefined;

  constructor(private readonly parts: ExecutorParts) {}

  /** Resolves once what the operation has read and written is committed. This server must own `ino`. */
  async run<T>(ino: number, operation: Operation<T>): Promise<T> {
    const giveUpMs = performance.now() + PATIENCE_MS;
    for (;;) {
      if (!this.parts.ownership.serves(ino)) await this.parts.ownership.waitToServe(ino, giveUpMs);
      const tx = new Transaction(this);
      this.dependsOn = undefined;
      let result: T;
      try {
        result = operation(tx);
      } catch (error) {
        if (error === ELSEWHERE) return this.runAcross(ino, operation, giveUpMs);
        await this.suspend(error, giveUpMs);
        continue;
      }
      const done =
        tx.changes.size > 0 ? this.parts.commits.add(tx.changes) : (this.dependsOn as Promise<void> | undefined);
      if (tx.changes.size > 0) this.changes++;
      if (done) await done;
      for (const action of tx.afterCommit) action();
      return result;
    }
  }

  claim(ino: number): void {
    if (!this.parts.ownership.serves(ino)) throw ELSEWHERE;
    if (this.parts.lender.isLent(ino)) throw new Wait(this.parts.lender.returned.wait(PATIENCE_MS));
  }

  read<T>(key: Key<T>): T | undefined {
    const pending = this.parts.commits.pending(key.id);
    if (!pending) return this.parts.cache.read(key);
    this.dependsOn = this.parts.commits.settled();
    return pending.record as T | undefined;
  }

  /** Waits if that is what `thrown` asks for, and else fails with it. */
  private async suspend(thrown: unknown, giveUpMs: number): Promise<void> {
    if (!(thrown instanceof Wait)) {
      await this.dependsOn;
      throw thrown;
    }
    await thrown.until;
    if (performance.now() > giveUpMs + PATIENCE_MS) throw new FsError('ERETRY', 'the inode is busy');
  }

  private async runAcross<T>(ino: number, operation: Operation<T>, giveUpMs: number): Promise<T> {
    for (let backoffMs = 1; ; backoffMs = Math.min(2 * backoffMs, MAX_BACKOFF_MS)) {
      await this.parts.ownership.waitToServe(ino, giveUpMs);
      const borrowing = new Borrowing(this.parts.store, this.parts.lenders);
      try {
        // Holding our own inode keeps its file set here, so a repeated call cannot run beside this one.
        await borrowing.borrow(ino, this.parts.self);
        return await this.runBorrowed(borrowing, operation, giveUpMs);
      } catch (error) {
        if (codeOf(error) !== 'EAGAIN') throw error;
        if (performance.now() > giveUpMs) throw new FsError('ERETRY', messageOf(error));
      } finally {
        borrowing.giveBack();
      }
      await sleep(Math.random() * backoffMs);
    }
  }

  private async runBorrowed<T>(borrowing: Borrowing, operation: Operation<T>, giveUpMs: number): Promise<T> {
    for (;;) {
      const tx = new Transaction(borrowing);
      this.dependsOn = undefined;
      let result: T;
      try {
        result = operation(tx);
      } catch (error) {
        await this.suspend(error, giveUpMs);
        continue;
      }
      this.changes++;
      await borrowing.commit(this.parts.commits.fence, [...tx.changes.values()]);
      for (const action of tx.afterCommit) action();
      return result;
    }
  }
}
