// One incarnation of a metadata server. It drives a `LeaseTable` as mds/leases/, mds/transactions/executor.ts and
// mds/incarnation.ts do.
import { HEARTBEAT_MS, MDS_LEASE_MS } from '../../../dist/mds/membership/heartbeat.js';
import { ACCESS, EXCLUSIVE, NONE, SHARED, TERM_MS } from '../../../dist/policy/leases/protocol.js';
import { Holder, LeaseTable } from '../../../dist/policy/leases/table.js';

const CLOCK_MARGIN_MS = 100;
const SWEEP_MS = 2000;

export class Server {
  /** The inodes that this server may grant leases on. */
  #owned = new Set();
  /** The inodes that are leaving, and are served only until their delayed changes have come. */
  #lingering = new Set();
  /** The inodes as this server last saw them, with its uncommitted changes. */
  #cache = new Map();
  /** For each uncommitted change, in order, the actions that wait for its commit. */
  #commits = [];
  #waits = new Set();
  #reported = new Set();
  #leaseEndMs = -Infinity;
  #begun = false;
  /** A recall that comes during a grant is an eviction from the table. */
  #granting = false;
  callers = new Set();
  /** The store cannot be reached until this simulated time. */
  isolatedUntilMs = 0;

  /** After a restart, `sessions` are those that may have leases of the earlier incarnation. */
  constructor(world, id, sessions) {
    Object.assign(this, { world, id, process: world.newProcess() });
    this.table = new LeaseTable(world.options.limits, {
      recalled: (recall) => {
        world.count(this.#granting ? 'evictedLeases' : 'recalls');
        if (recall.holder.unsentRecalls.push(recall) === 1)
          this.process.after(0, () => this.#sendRecalls(recall.holder));
      },
      unshared() {},
    });
    const graceEndMs = world.breaks('grace') ? -Infinity : this.process.nowMs + MDS_LEASE_MS;
    this.graceEndMs = () => (sessions.every((session) => this.#reported.has(session)) ? -Infinity : graceEndMs);
    this.#waitUntil(this.graceEndMs, () => (this.#begun = true));
    this.process.after(0, () => this.#beat());
    this.process.every(HEARTBEAT_MS, () => this.#beat());
    this.process.every(SWEEP_MS, () => this.table.sweep(this.process.nowMs));
  }

  accept(end, client) {
    const caller = Object.assign(new Holder(), { end, client, wantsTerm: false, unsentRecalls: [] });
    this.callers.add(caller);
    end.takeRider = (inReply) => this.#takeRider(caller, inReply);
    end.onCall = (request, reply) => this.#handle(caller, request, reply);
    end.onClose = () => {
      caller.closed = true;
      this.callers.delete(caller);
      if (this.world.breaks('termAfterClose')) this.table.release(caller);
    };
  }

  adopt(ino) {
    this.#cache.delete(ino);
    this.#owned.add(ino);
  }

  /** The old owner's step in an orderly handover. */
  handOver(inos, onReleased) {
    for (const ino of inos) this.#owned.delete(ino);
    const selects = (ino) => !this.#owned.has(ino) && !this.world.breaks('recallBeforeHandover');
    const recalls = this.table.recallAll(selects, NONE, this.process.nowMs);
    const delaying = new Set(recalls.filter(({ from }) => from === EXCLUSIVE).map(({ ino }) => ino));
    this.#lingering.add(delaying);
    this.#waitUntil(
      () => Math.max(this.graceEndMs(), ...recalls.map(({ untilMs }) => untilMs)),
      () => {
        this.#lingering.delete(delaying);
        this.#afterCommits(() => this.#useStore(onReleased));
      },
    );
  }

  #handle(caller, request, reply) {
    if (request.type === 'renew') {
      this.#reported.add(caller.client);
    } else if (request.type === 'endSession') {
      this.table.release(caller);
    } else {
      caller.wantsTerm = true;
      if (request.type !== 'extendTerm') return this.#execute(caller, request, reply, this.world.scheduler.nowMs);
    }
    this.#notify();
    reply({});
  }

  #serves(ino) {
    const isOwn = this.#owned.has(ino) || [...this.#lingering].some((inos) => inos.has(ino));
    return isOwn && this.#begun && this.process.nowMs < this.#leaseEndMs;
  }

  /** Like the executor, this starts again from the top after each wait. */
  #execute(caller, request, reply, arrivedAtMs) {
    const { world, table } = this;
    const { ino, change, offer } = request;
    const { nowMs } = this.process;
    if (!this.#serves(ino)) return reply({ retry: true });
    const keptThroughChange = { access: NONE, data: ACCESS }[change] ?? SHARED;
    const mustWait = (keep) =>
      table.isLeased(ino) && !table.makeWay(ino, keep, caller, nowMs) && !world.breaks('waitForRecalls');
    const blocking = mustWait(SHARED)
      ? [SHARED]
      : [keptThroughChange, offer === EXCLUSIVE && table.allowsExclusive(ino, nowMs) ? ACCESS : SHARED].filter(
          mustWait,
        );
    if (blocking.length > 0) {
      const deadlineMs = () => table.blockedUntil(ino, Math.min(...blocking), caller);
      world.checker.checkWait(ino, deadlineMs() - nowMs);
      return this.#waitUntil(deadlineMs, (timedOut) => {
        if (timedOut) world.count('timeouts');
        this.#execute(caller, request, reply, arrivedAtMs);
      });
    }
    world.checker.recordCall(world.scheduler.nowMs - arrivedAtMs);

    let inode = this.#cache.get(ino) ?? world.cluster.store[ino];
    if (change) {
      const version = inode.version + 1;
      inode = { version, accessVersion: change === 'access' ? version : inode.accessVersion };
      this.#commit(ino, inode);
    }
    this.#cache.set(ino, inode);
    this.#grant(caller, request, inode.version);
    this.#afterCommits(() => reply({ inode }));
  }

  #grant(caller, { ino, change, offer, endsExclusive }, version) {
    const { world, table } = this;
    const { nowMs } = this.process;
    if (offer === undefined) {
      if (change && !world.breaks('outdate')) table.outdate(caller, ino, version);
      return;
    }
    if (endsExclusive) table.revokeExclusive(caller, ino, this.process.nowMs);
    if (!this.#owned.has(ino)) return;
    if (!table.allowsExclusive(ino, nowMs)) world.count('contendedCalls');
    this.#granting = true;
    table.grant(caller, ino, offer, version, nowMs);
    this.#granting = false;
    world.checker.checkTable(table, caller);
  }

  #sendRecalls(caller) {
    const recalls = caller.unsentRecalls.splice(0);
    caller.end.call({ inos: recalls.map(({ ino }) => ino) }, (confirmed) => {
      if (!confirmed) return;
      for (const recall of recalls) this.table.confirm(recall);
      this.#notify();
    });
  }

  #takeRider(caller, inReply) {
    let termMs = 0;
    if (inReply && caller.wantsTerm) {
      const { nowMs } = this.process;
      const leftMs = this.world.breaks('termWithinServerLease') ? Infinity : this.#leaseEndMs - nowMs;
      termMs = this.table.extendTerm(caller, Math.max(0, Math.floor(Math.min(TERM_MS, leftMs))), nowMs);
      caller.wantsTerm = false;
    }
    return { termMs, notices: caller.notices.splice(0) };
  }

  /** `deadlineMs` is asked again after each confirmation. `resume` is told whether the time ran out. */
  #waitUntil(deadlineMs, resume) {
    const check = (byTimer) => {
      if (!this.#waits.has(check)) return;
      const leftMs = deadlineMs() - this.process.nowMs;
      if (leftMs <= 0) {
        this.#waits.delete(check);
        resume(byTimer);
      } else if (leftMs + this.process.nowMs < timerMs - 1 || byTimer) {
        timerMs = leftMs + this.process.nowMs;
        this.process.after(leftMs, () => check(true));
      }
    };
    let timerMs = Infinity;
    this.#waits.add(check);
    check(false);
  }

  #notify() {
    for (const check of [...this.#waits]) check(false);
  }

  #beat() {
    const sentMs = this.process.nowMs;
    this.#useStore(() => {
      this.world.cluster.recordHeartbeat(this);
      this.#leaseEndMs = Math.max(this.#leaseEndMs, sentMs + MDS_LEASE_MS - CLOCK_MARGIN_MS);
    });
  }

  #commit(ino, inode) {
    const waiting = [];
    const start = () =>
      this.#useStore(() => {
        this.world.cluster.store[ino] = inode;
        this.#commits.shift();
        for (const action of waiting) action();
      });
    this.#afterCommits(start);
    this.#commits.push(waiting);
  }

  #afterCommits(action) {
    if (this.#commits.length > 0) this.#commits.at(-1).push(action);
    else action();
  }

  /** Every write to the store is guarded, so it is there that a server learns of its eviction. */
  #useStore(write) {
    const { cluster, scheduler, random } = this.world;
    this.process.after(Math.max(0, this.isolatedUntilMs - scheduler.nowMs) + random.exponential(2), () => {
      if (cluster.isMember(this)) write();
      else cluster.restart(this, 0);
    });
  }
}
