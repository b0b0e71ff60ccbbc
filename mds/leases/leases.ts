// This folder connects the lease protocol (policy/leases/) to the server's transactions and connections. The executor
// asks this file's class before it reads or changes an inode, and operations offer leases through their transaction.
// conflicts.ts says what a change conflicts with, and grace.ts covers the leases of an earlier incarnation.
import { Signal } from '../../base/timing.js';
import {
  ACCESS,
  EXCLUSIVE,
  MAX_CLIENT_LEASES,
  NONE,
  SHARED,
  TERM_MS,
  type Level,
} from '../../policy/leases/protocol.js';
import { Holder, LeaseTable, type Recall } from '../../policy/leases/table.js';
import { clientCalls } from '../../wire/calls/cluster.js';
import type { Connection } from '../../wire/connection.js';
import { isDirectory, type Attr } from '../../wire/model/inode.js';
import type { LeaseRider, LeaseUse } from '../../wire/model/leases.js';
import type { Inode } from '../keys.js';
import type { Ownership } from '../membership/ownership.js';
import { Wait, type Source, type Transaction } from '../transactions/transaction.js';
import { changesInode, levelKeptThrough } from './conflicts.js';

/** A lease takes about 200 bytes. */
const MAX_LEASES = 250_000;

/** A client's connection, as the maker of calls and the holder of leases. */
export class Caller extends Holder {
  use: LeaseUse = 'none';
  /** The next reply extends the term. */
  wantsTerm = false;
  /** The recalls that are about to be sent. */
  unsentRecalls: Recall<Caller>[] = [];

  constructor(readonly connection: Connection) {
    super();
  }
}

/**
 * A client that defers changes removes names from a directory under its exclusive lease. Another client with an access
 * lease on the directory would go on using those names, so nobody may have one.
 */
function mustBeSoleHolder({ use }: Caller, attr: Attr): boolean {
  return use === 'defers' && isDirectory(attr);
}

/** The leases that one incarnation has granted to clients. */
export class Leases {
  private readonly table: LeaseTable<Caller>;
  private readonly callers = new WeakMap<Connection, Caller>();
  private readonly confirmed = new Signal();

  /** `onUnshared` is told of each inode that a session may have opened under a lease which has now ended. */
  constructor(
    private readonly ownership: Ownership,
    onUnshared: (session: string, ino: number) => void,
  ) {
    const limits = {
      total: MAX_LEASES,
      get perHolder(): number {
        return Math.floor(MAX_CLIENT_LEASES / Math.max(2, ownership.serverCount));
      },
    };
    this.table = new LeaseTable(limits, {
      recalled: (recall) => {
        const count = recall.holder.unsentRecalls.push(recall);
        if (count === 1) process.nextTick(() => this.sendRecalls(recall.holder));
      },
      unshared: ({ connection }, ino) => onUnshared(connection.peer, ino),
    });
  }

  callerOn(connection: Connection): Caller {
    const known = this.callers.get(connection);
    if (known) return known;
    const caller = new Caller(connection);
    this.callers.set(connection, caller);
    connection.takeRider = (inReply) => this.takeRider(caller, inReply);
    void connection.closed.then(() => {
      caller.closed = true;
    });
    return caller;
  }

  release(connection: Connection): void {
    this.table.release(this.callerOn(connection));
    this.confirmed.notify();
  }

  sweep(): void {
    this.table.sweep(performance.now());
  }

  /** Throws `Wait` while another client may have delayed changes to the inode. */
  beforeRead(ino: number, caller: Caller): void {
    const recalled = this.recall(ino, SHARED, caller);
    if (recalled) throw new Wait(recalled);
  }

  /** Throws `Wait` while other clients have leases that conflict with the transaction's changes or offers. */
  beforeCommit(tx: Transaction, source: Source, caller: Caller | undefined): void {
    const waits: (Promise<void> | undefined)[] = [];
    for (const change of tx.changes.values()) {
      if (changesInode(change) && this.table.isLeased(change.home))
        waits.push(this.recall(change.home, levelKeptThrough(change, source), caller));
    }
    if (caller && caller.use !== 'none') {
      for (const [ino, { attr, level }] of tx.offers) {
        if (level === EXCLUSIVE && this.table.allowsExclusive(ino, performance.now()))
          waits.push(this.recall(ino, mustBeSoleHolder(caller, attr) ? NONE : ACCESS, caller));
      }
    }
    const pending = waits.filter((wait) => wait !== undefined);
    if (pending.length > 0) throw new Wait(Promise.all(pending));
  }

  /** Grants what the transaction offers. This must happen in the same turn as the transaction. */
  grant(tx: Transaction, caller: Caller): void {
    if (caller.use === 'none') return;
    const nowMs = performance.now();
    for (const change of tx.changes.values()) {
      if (!changesInode(change)) continue;
      const version = (change.record as Inode | undefined)?.attr.version ?? Number.MAX_SAFE_INTEGER;
      const offer = tx.offers.get(change.home);
      if (!offer || (change.record && offer.attr.version !== version)) this.table.outdate(caller, change.home, version);
    }
    for (const [ino, { attr, level, endsExclusive }] of tx.offers) {
      if (endsExclusive) this.table.revokeExclusive(caller, ino, nowMs);
      const mustShare =
        level === EXCLUSIVE && mustBeSoleHolder(caller, attr) && this.table.isLeasedByOthers(ino, caller);
      if (level === NONE) this.table.drop(caller, ino);
      else if (this.ownership.mayGrant(ino))
        this.table.grant(caller, ino, mustShare ? SHARED : level, attr.version, nowMs);
    }
  }

  /** Recalls the leases above `keep` of all clients but `caller`. Returns a promise only if that takes a wait. */
  recall(ino: number, keep: Level, caller?: Caller): Promise<void> | undefined {
    if (!this.table.isLeased(ino) || this.table.makeWay(ino, keep, caller, performance.now())) return undefined;
    return this.waitUntil(() => this.table.blockedUntil(ino, keep, caller));
  }

  /** Starts to recall the leases on the selected inodes. `delaying` are those whose holders may have changes to send. */
  recallAll(selects: (ino: number) => boolean, keep: Level): { delaying: number[]; done: Promise<void> } {
    const recalls = this.table.recallAll(selects, keep, performance.now());
    return {
      delaying: recalls.filter(({ from }) => from === EXCLUSIVE).map(({ ino }) => ino),
      done: this.waitUntil(() => recalls.reduce((latestMs, { untilMs }) => Math.max(latestMs, untilMs), -Infinity)),
    };
  }

  /** `deadlineMs` is asked again after each confirmation. */
  private async waitUntil(deadlineMs: () => number): Promise<void> {
    for (let leftMs = deadlineMs() - performance.now(); leftMs > 0; leftMs = deadlineMs() - performance.now())
      await this.confirmed.wait(leftMs);
  }

  private sendRecalls(caller: Caller): void {
    const recalls = caller.unsentRecalls;
    caller.unsentRecalls = [];
    const inos = recalls.map(({ ino }) => ino);
    caller.connection.call(clientCalls, 'finishRecalls', inos).then(
      () => {
        for (const recall of recalls) this.table.confirm(recall);
        this.confirmed.notify();
      },
      () => {
        // Without a confirmation, the recalls end with the client's term.
      },
    );
  }

  /** No term outlasts this server's own lease, so the server that takes over after an eviction need not wait. */
  private takeRider(caller: Caller, inReply: boolean): LeaseRider | undefined {
    let termMs = 0;
    if (inReply && caller.wantsTerm && caller.use !== 'none') {
      const nowMs = performance.now();
      const allowedMs = Math.max(0, Math.floor(Math.min(TERM_MS, this.ownership.leaseEndMs - nowMs)));
      termMs = this.table.extendTerm(caller, allowedMs, nowMs);
    }
    if (inReply) caller.wantsTerm = false;
    const { notices } = caller;
    if (termMs === 0 && notices.length === 0) return undefined;
    caller.notices = [];
    return [termMs, notices];
  }
}
