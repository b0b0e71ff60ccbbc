// This folder runs the namespace's operations as transactions on the store. An operation is a synchronous function
// (transaction.ts). The executor runs it on cached records, and runs it again if it had to wait for one. Its changes
// join a group commit (commit-queue.ts), whose guard fails if this server has been evicted.
//
// An operation that needs an inode of another server borrows it (borrowing.ts, lender.ts). replies.ts makes a retried
// call apply only once. This file wires those classes together; read executor.ts next.
import { FsError } from '../../base/errno.js';
import type { Level } from '../../policy/leases/protocol.js';
import { memberCalls } from '../../wire/calls/cluster.js';
import type { InlineJournal } from '../keeper-contract.js';
import type { Leases } from '../leases/leases.js';
import type { MdsPeers } from '../membership/mds-peers.js';
import type { Ownership } from '../membership/ownership.js';
import type { Guard, Store } from '../store/contract.js';
import type { Lenders } from './borrowing.js';
import { RecordCache } from './cache.js';
import { CommitQueue } from './commit-queue.js';
import { Executor } from './executor.js';
import { Lender } from './lender.js';
import { Replies } from './replies.js';
import type { Change } from './transaction.js';

const RETURN_CHECK_MS = 100;

export interface RecordsDeps {
  self: { id: string; incarnation: number };
  store: Store;
  guard: Guard;
  ownership: Ownership;
  mdsPeers: MdsPeers;
  leases: Leases;
  journal: InlineJournal;
  /** Called when this incarnation must not write any more. */
  onBroken: (reason: string) => void;
}

/** One incarnation's access to the records of its file sets. */
export class Records {
  readonly cache: RecordCache;
  readonly commits: CommitQueue;
  readonly lender: Lender;
  readonly executor: Executor;
  readonly replies: Replies;

  constructor(private readonly deps: RecordsDeps) {
    const { self, store, guard, ownership, leases, onBroken } = deps;
    const cache = new RecordCache(store);
    const committed = (changes: ReadonlyMap<string, Change>): void => {
      for (const change of changes.values()) cache.apply(change);
      deps.journal.record(changes);
    };
    const commits = new CommitQueue(store, guard, { committed, broken: onBroken });
    const lender = new Lender(self, cache, commits);
    this.cache = cache;
    this.commits = commits;
    this.lender = lender;
    const lenders = this.lenders();
    this.executor = new Executor({ self: self.id, store, cache, commits, lender, lenders, ownership, leases });
    this.replies = new Replies(store, this.executor);
  }

  /** The leases are recalled first, because a client cannot send its delayed changes to an inode that is on loan. */
  async lend(loan: string, ino: number, keep: Level): Promise<string> {
    const { ownership, leases } = this.deps;
    for (let recalled = leases.recall(ino, keep); recalled; recalled = leases.recall(ino, keep)) await recalled;
    if (!ownership.serves(ino)) throw new FsError('EAGAIN', 'the inode is not served here now');
    return this.lender.lend(loan, ino);
  }

  /** Resolves when nothing more can be committed to the file sets that are no longer served here. */
  async drain(): Promise<void> {
    const { self, ownership } = this.deps;
    const leaving = (ino: number): boolean => ownership.ownerOf(ino) !== self.id;
    while (!this.commits.stopped && this.lender.lentInodes().some(leaving))
      await this.lender.returned.wait(RETURN_CHECK_MS);
    await this.commits.allCommitted();
  }

  private lenders(): Lenders {
    const { self, ownership, mdsPeers } = this.deps;
    return {
      ownerOf: (ino) => ownership.ownerOf(ino) ?? self.id,
      borrow: async (server, loan, ino, keep) =>
        server === self.id
          ? this.lend(loan, ino, keep)
          : (await mdsPeers.get(server).call(memberCalls, 'borrow', { loan, ino, keep })).guard,
      returnLoan: async (server, loan, changedKeys) =>
        server === self.id
          ? this.lender.endLoan(loan, changedKeys)
          : mdsPeers.get(server).call(memberCalls, 'returnLoan', { loan, changedKeys }),
    };
  }
}
