import { Contention } from './contention.js';
import { ACCESS, EXCLUSIVE, lowerOf, NONE, RECALLED, SHARED, UNCHANGED, type Level, type Notice } from './protocol.js';

/** At a limit, this fraction of a holder's leases is recalled, starting with the oldest. */
const EVICTED_FRACTION = 1 / 32;

/** A client that has left a recall unanswered for this long gets no longer term, so it cannot delay a call twice. */
export const UNANSWERED_MS = 250;

export interface LeaseLimits {
  perHolder: number;
  total: number;
}

/** One connection of a client. */
export class Holder {
  /** By inode number, in the order in which the leases were granted. */
  readonly levels = new Map<number, Level>();
  /** The notices that must go out before, or with, the next message on the connection. */
  notices: Notice[] = [];
  termEndMs = -Infinity;
  /** The recalls that the client has yet to confirm, oldest first, even if nobody waits for them any more. */
  readonly unanswered = new Set<Recall>();
  /** The connection has ended. The client may not know that yet, so its leases hold until the end of the term. */
  closed = false;
}

/** A recall that the client has not confirmed. It may go on using the level `from` until `untilMs`. */
export interface Recall<H extends Holder = Holder> {
  holder: H;
  ino: number;
  from: Level;
  atMs: number;
  untilMs: number;
}

export interface LeaseEvents<H extends Holder> {
  /** The holder's notices must be sent now, and its confirmation passed to `confirm`. */
  recalled(recall: Recall<H>): void;
  /** The holder can no longer open the inode without asking, but may have done so. */
  unshared(holder: H, ino: number): void;
}

/** The leases that one server has granted. */
export class LeaseTable<H extends Holder> {
  private readonly holdersOf = new Map<number, H[]>();
  private readonly recallsOf = new Map<number, Recall<H>[]>();
  private readonly holders = new Set<H>();
  private readonly contention = new Contention();
  private count = 0;

  constructor(
    private readonly limits: LeaseLimits,
    private readonly events: LeaseEvents<H>,
  ) {}

  get size(): number {
    return this.count;
  }

  /** Whether anybody has, or may still be using, a lease on the inode. */
  isLeased(ino: number): boolean {
    return this.holdersOf.has(ino) || this.recallsOf.has(ino);
  }

  isLeasedByOthers(ino: number, holder: H): boolean {
    return this.holdersOf.get(ino)?.some((other) => other !== holder) ?? false;
  }

  /** Whether an exclusive lease is worth recalling the others for. */
  allowsExclusive(ino: number, nowMs: number): boolean {
    return this.contention.ceilingOf(ino, nowMs) === EXCLUSIVE;
  }

  /**
   * Recalls every lease above `keep` that others than `asker` have on the inode. A read needs `SHARED`, and a change
   * `ACCESS` or `NONE`. Returns false if the call must wait until `blockedUntil` allows it, and then ask again.
   */
  makeWay(ino: number, keep: Level, asker: H | undefined, nowMs: number): boolean {
    let recalled = false;
    for (const holder of this.holdersOf.get(ino) ?? []) {
      if (holder !== asker && this.recall(holder, ino, keep, nowMs)) recalled = true;
    }
    if (recalled) this.contention.recordRecall(ino, keep, nowMs);
    return this.blockedUntil(ino, keep, asker) <= nowMs;
  }

  /** Returns the time until which others than `asker` may still be using a recalled level above `keep`. */
  blockedUntil(ino: number, keep: Level, asker: H | undefined): number {
    let untilMs = -Infinity;
    for (const recall of this.recallsOf.get(ino) ?? []) {
      if (recall.holder !== asker && recall.from > keep) untilMs = Math.max(untilMs, recall.untilMs);
    }
    return untilMs;
  }

  /** Raises the holder's level as far towards `wanted` as it can without a recall. `version` is the inode's. */
  grant(holder: H, ino: number, wanted: Level, version: number, nowMs: number): void {
    const held = holder.levels.get(ino) ?? NONE;
    // While a recall is under way, some call is waiting for it, and a new lease would make that call wait again.
    if (held >= wanted || holder.closed || this.blockedUntil(ino, NONE, undefined) > nowMs) return;
    let level = lowerOf(wanted, this.contention.ceilingOf(ino, nowMs));
    for (const other of this.holdersOf.get(ino) ?? []) {
      const theirs = other === holder ? NONE : other.levels.get(ino);
      if (theirs === EXCLUSIVE) level = lowerOf(level, ACCESS);
      else if (theirs === SHARED) level = lowerOf(level, SHARED);
    }
    if (level <= held) return;
    if (held === NONE) this.makeRoom(holder, nowMs);
    const covered = (holder.levels.get(ino) ?? NONE) >= SHARED;
    this.setLevel(holder, ino, level);
    holder.notices.push([ino, level, covered ? UNCHANGED : version]);
  }

  /** Tells a holder that its own call has made `version` of the inode, which the reply does not show. */
  outdate(holder: H, ino: number, version: number): void {
    const held = holder.levels.get(ino);
    if (held !== undefined) holder.notices.push([ino, held, version]);
  }

  /** Takes back the exclusive lease that a holder may have, in answer to its own call. */
  revokeExclusive(holder: H, ino: number, nowMs: number): void {
    this.recall(holder, ino, SHARED, nowMs);
  }

  /** Ends the lease on an inode that the holder has deleted, which needs no confirmation. */
  drop(holder: H, ino: number): void {
    if (!holder.levels.has(ino)) return;
    this.setLevel(holder, ino, NONE);
    holder.notices.push([ino, NONE, UNCHANGED]);
  }

  /** Recalls the leases on the inodes that `selects` accepts, and returns all their unconfirmed recalls. */
  recallAll(selects: (ino: number) => boolean, keep: Level, nowMs: number): Recall<H>[] {
    for (const [ino, holders] of this.holdersOf) {
      if (selects(ino)) for (const holder of holders) this.recall(holder, ino, keep, nowMs);
    }
    return [...this.recallsOf].flatMap(([ino, recalls]) => (selects(ino) ? recalls : []));
  }

  /** Records that the client has stopped using what was recalled. */
  confirm(recall: Recall<H>): void {
    recall.holder.unanswered.delete(recall);
    this.endRecall(recall);
  }

  /** Returns the length of the new term, or 0. The reply that tells the client must carry the holder's notices. */
  extendTerm(holder: H, termMs: number, nowMs: number): number {
    const [oldest] = holder.unanswered;
    if (oldest && nowMs - oldest.atMs > UNANSWERED_MS) return 0;
    holder.termEndMs = Math.max(holder.termEndMs, nowMs + termMs);
    return termMs;
  }

  /** Drops the leases of a client that has said that it no longer uses any. */
  release(holder: H): void {
    holder.closed = true;
    for (const ino of holder.levels.keys()) this.setLevel(holder, ino, NONE);
    for (const recalls of this.recallsOf.values()) {
      for (const recall of recalls) if (recall.holder === holder) this.confirm(recall);
    }
    this.holders.delete(holder);
  }

  /** Forgets what has expired. */
  sweep(nowMs: number): void {
    this.contention.sweep(nowMs);
    for (const holder of this.holders) if (holder.closed && holder.termEndMs <= nowMs) this.release(holder);
    for (const recalls of this.recallsOf.values()) {
      for (const recall of recalls) if (recall.untilMs <= nowMs) this.endRecall(recall);
    }
  }

  private endRecall(recall: Recall<H>): void {
    recall.untilMs = -Infinity;
    const rest = this.recallsOf.get(recall.ino)?.filter((other) => other !== recall) ?? [];
    if (rest.length > 0) this.recallsOf.set(recall.ino, rest);
    else this.recallsOf.delete(recall.ino);
  }

  /** Returns whether the holder had more than `keep`. */
  private recall(holder: H, ino: number, keep: Level, nowMs: number): boolean {
    const from = holder.levels.get(ino) ?? NONE;
    if (from <= keep) return false;
    this.setLevel(holder, ino, keep);
    // A later extension of the term does not cover this lease, because the client gets this notice first.
    const recall = { holder, ino, from, atMs: nowMs, untilMs: holder.termEndMs };
    if (recall.untilMs > nowMs) this.recallsOf.set(ino, [...(this.recallsOf.get(ino) ?? []), recall]);
    if (!holder.closed) {
      holder.notices.push([ino, keep, RECALLED]);
      holder.unanswered.add(recall);
      this.events.recalled(recall);
    }
    return true;
  }

  /** The lists in `holdersOf` are replaced and never changed, so a loop over one may call this. */
  private setLevel(holder: H, ino: number, level: Level): void {
    const from = holder.levels.get(ino) ?? NONE;
    if (from >= SHARED && level < SHARED) this.events.unshared(holder, ino);
    if (level !== NONE) holder.levels.set(ino, level);
    if (from === NONE) {
      this.holdersOf.set(ino, this.holdersOf.get(ino)?.concat(holder) ?? [holder]);
      this.holders.add(holder);
      this.count++;
    } else if (level === NONE) {
      holder.levels.delete(ino);
      const rest = this.holdersOf.get(ino)?.filter((other) => other !== holder) ?? [];
      if (rest.length > 0) this.holdersOf.set(ino, rest);
      else this.holdersOf.delete(ino);
      this.count--;
    }
  }

  private makeRoom(asker: H, nowMs: number): void {
    let victim = asker;
    if (asker.levels.size < this.limits.perHolder) {
      if (this.count < this.limits.total) return;
      for (const holder of this.holders) if (holder.levels.size > victim.levels.size) victim = holder;
    }
    let left = Math.ceil(victim.levels.size * EVICTED_FRACTION);
    for (const ino of victim.levels.keys()) {
      if (left-- === 0) break;
      this.recall(victim, ino, NONE, nowMs);
    }
  }
}
