import { LRUCache } from 'lru-cache';
import type { Log } from '../../base/log.js';
import { tryWithin } from '../../base/timing.js';
import { clientCalls } from '../../wire/calls/cluster.js';
import type { Args, Result } from '../../wire/calls/table.js';
import type { Connection } from '../../wire/connection.js';
import type { View } from '../../wire/model/view.js';
import { PREFIX } from '../keys.js';
import type { Store } from '../store/contract.js';
import { isUnwritable } from '../store/errors.js';
import { deleteKeys, scanPrefix } from '../transactions/scan.js';
import { Wait } from '../transactions/transaction.js';
import { Openers } from './openers.js';

export const SWEEP_MS = 2000;
/** `isLive` reports a session as dead only if it has read the store's list of sessions within this time. */
const MAX_LIST_AGE_MS = 500;
const OPEN_FILES_TIMEOUT_MS = 2000;
const FINISH_CLOSES_TIMEOUT_MS = 800;
/** A client whose session has expired may return and retry a call, so its replies are kept well beyond any timeout. */
const KEEP_EXPIRED_MS = 24 * 3600_000;

/** The value of the record of a session that takes leases. */
const WITH_LEASES = 'leases';
/** A server learns within a sweep that another has ended a session, and may grant it leases until then. */
const LEASES_AFTER_EXPIRY_MS = 3 * SWEEP_MS;

interface Session {
  lastSeenMs: number;
  connection?: Connection;
  /** Whether this server has seen the session's record in the store. */
  recorded: boolean;
}

/**
 * Tracks the sessions of the clients, which may hold locks or open files. The store lists the sessions, and each server
 * times their leases by its own clock.
 */
export class Sessions {
  readonly openers = new Openers();
  private readonly sessions = new Map<string, Session>();
  private readonly expired = new LRUCache<string, true>({ max: 10_000 });
  private readonly unresponsive = new WeakSet<Connection>();
  private loadedAtMs = -Infinity;
  private sweptAtMs = performance.now();

  constructor(
    private readonly store: Store,
    private readonly leaseMs: () => number,
    private readonly log: Log,
  ) {}

  recordActivity(connection: Connection): Session {
    let session = this.sessions.get(connection.peer);
    if (!session) {
      session = { lastSeenMs: 0, recorded: false };
      this.sessions.set(connection.peer, session);
    }
    session.lastSeenMs = connection.lastReceivedAtMs;
    session.connection = connection;
    return session;
  }

  /** Starts or extends the caller's session. Returns whether it had expired. */
  async renew(connection: Connection, takesLeases: boolean): Promise<boolean> {
    const name = connection.peer;
    const session = this.recordActivity(connection);
    this.openers.refresh(connection);
    if (session.recorded) return false;
    const expired = this.expired.get(name) ?? (await this.store.get(PREFIX.expiredSession + name)) !== undefined;
    try {
      await this.storeState(name, { open: Buffer.from(takesLeases ? WITH_LEASES : 'open') });
    } catch (error) {
      // The client can read meanwhile, and its next renewal tries again.
      if (!isUnwritable(error)) throw error;
      return expired;
    }
    this.expired.delete(name);
    session.recorded = true;
    return expired;
  }

  /** Whether the store lists the session, as far as this server knows. */
  isRecorded(name: string): boolean {
    return this.sessions.get(name)?.recorded ?? false;
  }

  /** Returns the sessions to which an earlier incarnation may have granted leases that are still valid. */
  async listLeaseHolders(): Promise<string[]> {
    const namesUnder = async (prefix: string, selects: (value: string) => boolean): Promise<string[]> =>
      (await scanPrefix(this.store, prefix))
        .filter(({ value }) => selects(value.toString()))
        .map(({ key }) => key.slice(prefix.length));
    return [
      ...(await namesUnder(PREFIX.session, (value) => value === WITH_LEASES)),
      ...(await namesUnder(PREFIX.expiredSession, (atMs) => Date.now() - Number(atMs) < LEASES_AFTER_EXPIRY_MS)),
    ];
  }

  async close(name: string): Promise<void> {
    this.forget(name);
    const replies = await scanPrefix(this.store, PREFIX.replies(name));
    await deleteKeys(this.store, [
      ...replies.map(({ key }) => key),
      PREFIX.session + name,
      PREFIX.expiredSession + name,
    ]);
  }

  /** Call this only inside a transaction, because it may throw `Wait`. */
  isLive(name: string): boolean {
    if (this.sessions.has(name)) return true;
    if (performance.now() - this.loadedAtMs > MAX_LIST_AGE_MS) throw new Wait(this.load());
    return false;
  }

  broadcastView(view: View): void {
    for (const { connection } of this.sessions.values()) {
      connection?.call(clientCalls, 'newView', view).catch(() => {
        // A client that misses this call gets the view with its next renewal.
      });
    }
  }

  /**
   * Asks a client to release the locks of its closed descriptors of the file. This never fails. A client that does not
   * answer in time is not asked again until it has answered.
   */
  async finishCloses(name: string, ino: number): Promise<void> {
    const connection = this.sessions.get(name)?.connection;
    if (!connection || this.unresponsive.has(connection)) return;
    await this.callWithin(FINISH_CLOSES_TIMEOUT_MS, connection, 'finishCloses', ino);
  }

  /** Returns those of the files that some client has open, or may have open and does not answer. */
  async queryOpenFiles(files: Args<typeof clientCalls, 'whichOpen'>): Promise<Set<number>> {
    await this.load();
    const answers = [...this.sessions].map(async ([name, { connection }]) => {
      const asked = files.filter(({ ino }) => this.openers.mayHaveOpen(name, ino));
      if (asked.length === 0) return [];
      const mayAnswer = connection && !this.unresponsive.has(connection);
      const answer = mayAnswer
        ? await this.callWithin(OPEN_FILES_TIMEOUT_MS, connection, 'whichOpen', asked)
        : undefined;
      return answer ?? asked.map(({ ino }) => ino);
    });
    return new Set((await Promise.all(answers)).flat());
  }

  /** Ends the sessions whose leases have run out. */
  async expireLeases(): Promise<void> {
    await this.load();
    const nowMs = performance.now();
    // If this server was paused, it could not receive renewals, so all leases start again.
    const wasPaused = nowMs - this.sweptAtMs > 2 * SWEEP_MS;
    this.sweptAtMs = nowMs;
    for (const [name, session] of this.sessions) {
      if (wasPaused) session.lastSeenMs = nowMs;
      if (session.connection && !session.connection.closedBecause) this.openers.refresh(session.connection);
      if (nowMs - session.lastSeenMs < this.leaseMs()) continue;
      this.log.warn({ session: name }, "a client's lease has ended");
      this.forget(name);
      this.expired.set(name, true);
      await this.storeState(name, { expiredAt: Buffer.from(String(Date.now())) });
    }
  }

  async purgeExpired(): Promise<void> {
    for (const { key, value } of await scanPrefix(this.store, PREFIX.expiredSession)) {
      if (Date.now() - Number(value.toString()) > KEEP_EXPIRED_MS)
        await this.close(key.slice(PREFIX.expiredSession.length));
    }
  }

  private forget(name: string): void {
    this.sessions.delete(name);
    this.openers.forget(name);
  }

  /** Returns undefined unless the client answers in time. It then counts as unresponsive until it has answered. */
  private async callWithin<N extends keyof typeof clientCalls>(
    timeoutMs: number,
    connection: Connection,
    name: N,
    args: Args<typeof clientCalls, N>,
  ): Promise<Result<typeof clientCalls, N> | undefined> {
    const answer = connection.call(clientCalls, name, args).finally(() => this.unresponsive.delete(connection));
    const result = await tryWithin(timeoutMs, answer);
    if (result === undefined) this.unresponsive.add(connection);
    return result;
  }

  /** Writes the one of the session's two keys that is given, and deletes the other. */
  private async storeState(name: string, { open, expiredAt }: { open?: Buffer; expiredAt?: Buffer }): Promise<void> {
    const writes = [
      { key: PREFIX.session + name, value: open },
      { key: PREFIX.expiredSession + name, value: expiredAt },
    ];
    await this.store.commit([], writes);
  }

  /** Brings the sessions in memory in line with the store's list, which other servers change too. */
  private async load(): Promise<void> {
    const known = [...this.sessions].filter(([, session]) => session.recorded);
    const names = new Set(
      (await scanPrefix(this.store, PREFIX.session)).map(({ key }) => key.slice(PREFIX.session.length)),
    );
    const nowMs = performance.now();
    for (const name of names) {
      if (!this.sessions.has(name) && !this.expired.get(name))
        this.sessions.set(name, { lastSeenMs: nowMs, recorded: true });
    }
    for (const [name, session] of known) {
      if (names.has(name)) continue;
      // Another server has closed or expired the session. If it is still connected here, its next renewal records it
      // again.
      if (session.connection && !session.connection.closedBecause) session.recorded = false;
      else this.forget(name);
    }
    this.loadedAtMs = nowMs;
  }
}
