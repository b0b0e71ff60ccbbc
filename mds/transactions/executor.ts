import { codeOf, FsError, messageOf } from '../../base/errno.js';
import { sleep } from '../../base/timing.js';
import { SHARED } from '../../policy/leases/protocol.js';
import { keys, type Key } from '../keys.js';
import type { Caller, Leases } from '../leases/leases.js';
import type { Ownership } from '../membership/ownership.js';
import type { Store } from '../store/contract.js';
import { Borrowing, type Lenders } from './borrowing.js';
import type { RecordCache } from './cache.js';
import type { CommitQueue } from './commit-queue.js';
import type { Lender } from './lender.js';
import { Transaction, Wait, type Operation, type Source } from './transaction.js';

/** How long a call waits for a handover or a loan before it fails with ERETRY, which makes its client retry. */
const WAIT_TIMEOUT_MS = 2500;
const MAX_BACKOFF_MS = 30;

/** Thrown through an operation when it touches an inode that this server does not serve. */
const NEEDS_OTHER_SERVER = new Error('the operation needs an inode of another server');

/**
 * A call may wait for seconds. If its client has died meanwhile, it must not undo what a restarted program has done
 * since. A client that has only lost its connection retries the call.
 */
function requireConnected(caller: Caller | undefined): void {
  if (caller?.connection.closedBecause) throw new FsError('ERETRY', 'the client has gone');
}

export interface ExecutorDeps {
  self: string;
  store: Store;
  cache: RecordCache;
  commits: CommitQueue;
  lender: Lender;
  lenders: Lenders;
  ownership: Ownership;
  leases: Leases;
}

/** Runs an operation on the cache if this server owns all of its inodes, and otherwise on borrowed inodes. */
export class Executor implements Source {
  /** Counts the operations that have changed something. */
  changeCount = 0;
  /** Set when the running operation reads an uncommitted change. Its answer must then wait for that commit. */
  private dependsOn: Promise<void> | undefined;
  /** The client for which the running operation works. */
  private caller: Caller | undefined;

  constructor(private readonly deps: ExecutorDeps) {}

  /**
   * Resolves once what the operation has read and written is committed. This server must own `ino`. An operation without
   * a `caller` is the server's own, and does not see the changes that clients are delaying.
   */
  async run<T>(ino: number, operation: Operation<T>, caller?: Caller): Promise<T> {
    const { leases } = this.deps;
    const deadlineMs = performance.now() + WAIT_TIMEOUT_MS;
    for (;;) {
      if (!this.deps.ownership.serves(ino)) await this.deps.ownership.waitToServe(ino, deadlineMs);
      requireConnected(caller);
      const tx = new Transaction(this);
      this.dependsOn = undefined;
      this.caller = caller;
      let result: T;
      try {
        result = operation(tx);
        leases.beforeCommit(tx, this, caller);
      } catch (error) {
        if (error === NEEDS_OTHER_SERVER) return this.runAcrossServers(ino, operation, deadlineMs, caller);
        await this.waitOrRethrow(error, deadlineMs);
        continue;
      }
      // The compiler cannot see that the operation may have set `dependsOn`.
      let done = this.dependsOn as Promise<void> | undefined;
      if (tx.changes.size > 0) {
        done = this.deps.commits.add(tx.changes);
        this.changeCount++;
      }
      if (caller) leases.grant(tx, caller);
      if (done) await done;
      for (const action of tx.afterCommit) action();
      return result;
    }
  }

  /** Resolves once this server serves the inode, the inode is not on loan, and its pending changes are committed. */
  async waitForInode(ino: number): Promise<void> {
    await this.run(ino, (tx) => tx.get(keys.inode(ino)));
  }

  claim(ino: number): void {
    if (!this.deps.ownership.serves(ino)) throw NEEDS_OTHER_SERVER;
    if (this.deps.lender.isLent(ino)) throw new Wait(this.deps.lender.returned.wait(WAIT_TIMEOUT_MS));
    if (this.caller) this.deps.leases.beforeRead(ino, this.caller);
  }

  read<T>(key: Key<T>): T | undefined {
    const pending = this.deps.commits.pending(key.id);
    if (!pending) return this.deps.cache.read(key);
    this.dependsOn = this.deps.commits.allCommitted();
    return pending.record as T | undefined;
  }

  /** Waits if `thrown` is a `Wait`. Any other error is rethrown once the changes that it may rest on are committed. */
  private async waitOrRethrow(thrown: unknown, deadlineMs: number): Promise<void> {
    if (!(thrown instanceof Wait)) {
      await this.dependsOn;
      throw thrown;
    }
    await thrown.until;
    if (performance.now() > deadlineMs + WAIT_TIMEOUT_MS) throw new FsError('ERETRY', 'the inode is busy');
  }

  /** Two transactions may each hold an inode that the other needs. Both then return their loans, and back off. */
  private async runAcrossServers<T>(
    ino: number,
    operation: Operation<T>,
    deadlineMs: number,
    caller: Caller | undefined,
  ): Promise<T> {
    for (let backoffMs = 1; ; backoffMs = Math.min(2 * backoffMs, MAX_BACKOFF_MS)) {
      await this.deps.ownership.waitToServe(ino, deadlineMs);
      const borrowing = new Borrowing(this.deps.store, this.deps.lenders, () => requireConnected(caller));
      try {
        // Borrowing our own inode keeps its file set from being handed over, so a retry of this call cannot run
        // on another server at the same time.
        await borrowing.borrow(ino, SHARED, this.deps.self);
        return await this.runBorrowed(borrowing, operation, deadlineMs);
      } catch (error) {
        if (codeOf(error) !== 'EAGAIN') throw error;
        if (performance.now() > deadlineMs) throw new FsError('ERETRY', messageOf(error));
      } finally {
        borrowing.returnLoans();
      }
      await sleep(Math.random() * backoffMs);
    }
  }

  private async runBorrowed<T>(borrowing: Borrowing, operation: Operation<T>, deadlineMs: number): Promise<T> {
    for (;;) {
      const tx = new Transaction(borrowing);
      this.dependsOn = undefined;
      let result: T;
      try {
        result = operation(tx);
      } catch (error) {
        await this.waitOrRethrow(error, deadlineMs);
        continue;
      }
      this.changeCount++;
      await borrowing.commit(this.deps.commits.guard, [...tx.changes.values()]);
      for (const action of tx.afterCommit) action();
      return result;
    }
  }
}
