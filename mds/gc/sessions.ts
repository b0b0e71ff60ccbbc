import { LRUCache } from 'lru-cache';
import type { Log } from '../../base/log.js';
import { tryWithin } from '../../base/timing.js';
import { clientCalls } from '../../wire/calls/cluster.js';
import type { Args } from '../../wire/calls/table.js';
import type { Connection } from '../../wire/connection.js';
import type { View } from '../../wire/model/view.js';
import { PREFIX } from '../keys.js';
import type { Store } from '../store/contract.js';
import { isUnwritable } from '../store/errors.js';
import { deleteKeys, scanPrefix } from '../transactions/scan.js';
import { Wait } from '../transactions/transaction.js';

export const SWEEP_MS = 2000;
const MAX_LIST_AGE_MS = 500;
const OPEN_FILES_TIMEOUT_MS = 2000;
const FINISH_CLOSES_TIMEOUT_MS = 800;
/** A expired client may come back and repeat a call, so its replies are kept well beyond any deadline. */
const KEEP_EXPIRED_MS = 24 * 3600_000;

interface Session {
  lastSeenMs: number;
  connection?: Connection;
  /** Whether we have seen its record in the store. */
  recorded: boolean;
}

/** The clients that may hold locks or open files. The store lists them; each server times their leases itself. */
export class Sessions {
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
    if (!session) this.sessions.set(connection.peer, (session = { lastSeenMs: 0, recorded: false }));
    session.lastSeenMs = connection.lastReceivedAtMs;
    session.connection = connection;
    return session;
  }

  /** Returns whether the session had expired. */
  async renew(connection: Connection): Promise<boolean> {
    const name = connection.peer;
    const session = this.recordActivity(connection);
    if (session.recorded) return false;
    const expired = this.expired.get(name) ?? (await this.store.get(PREFIX.expiredSession + name)) !== undefined;
    try {
      await this.storeState(name, Buffer.from('open'), undefined);
    } catch (error) {
      // The client can read meanwhile, and its next renewal tries again.
      if (!isUnwritable(error)) throw error;
      return expired;
    }
    this.expired.delete(name);
    session.recorded = true;
    return expired;
  }

  async close(name: string): Promise<void> {
    this.sessions.delete(name);
    const replies = await scanPrefix(this.store, PREFIX.replies(name));
    await deleteKeys(this.store, [
      ...replies.map(({ key }) => key),
      PREFIX.session + name,
      PREFIX.expiredSession + name,
    ]);
  }

  /** For use in a transaction: it may throw `Wait`. */
  isLive(name: string): boolean {
    if (this.sessions.has(name)) return true;
    if (performance.now() - this.loadedAtMs > MAX_LIST_AGE_MS) throw new Wait(this.load());
    return false;
  }

  broadcastView(view: View): void {
    for (const { connection } of this.sessions.values()) connection?.call(clientCalls, 'newView', view).catch(() => {});
  }

  /** Never fails. A client that has left a question open for long is not asked another. */
  async finishCloses(name: string, ino: number): Promise<void> {
    const connection = this.sessions.get(name)?.connection;
    if (!connection || this.unresponsive.has(connection)) return;
    const answer = connection.call(clientCalls, 'finishCloses', ino).then(() => this.unresponsive.delete(connection));
    if ((await tryWithin(FINISH_CLOSES_TIMEOUT_MS, answer)) === undefined) this.unresponsive.add(connection);
  }

  /** Which of the files some client holds. Undefined if a client whose lease is running does not answer. */
  async queryOpenFiles(files: Args<typeof clientCalls, 'whichOpen'>): Promise<Set<number> | undefined> {
    await this.load();
    const answers = await Promise.all(
      [...this.sessions.values()].map(async ({ connection }) =>
        connection ? tryWithin(OPEN_FILES_TIMEOUT_MS, connection.call(clientCalls, 'whichOpen', files)) : undefined,
      ),
    );
    return answers.every((answer) => answer !== undefined) ? new Set(answers.flat()) : undefined;
  }

  /** Ends the sessions whose leases have run out. */
  async expireLeases(): Promise<void> {
    await this.load();
    const nowMs = performance.now();
    const wePaused = nowMs - this.sweptAtMs > 2 * SWEEP_MS;
    this.sweptAtMs = nowMs;
    for (const [name, session] of this.sessions) {
      if (wePaused) session.lastSeenMs = nowMs;
      if (nowMs - session.lastSeenMs < this.leaseMs()) continue;
      this.log.warn({ session: name }, "a client's lease has ended");
      this.sessions.delete(name);
      this.expired.set(name, true);
      await this.storeState(name, undefined, Buffer.from(String(Date.now())));
    }
  }

  async purgeExpired(): Promise<void> {
    for (const { key, value } of await scanPrefix(this.store, PREFIX.expiredSession)) {
      if (Date.now() - Number(value.toString()) > KEEP_EXPIRED_MS)
        await this.close(key.slice(PREFIX.expiredSession.length));
    }
  }

  private async storeState(name: string, open: Buffer | undefined, expired: Buffer | undefined): Promise<void> {
    const writes = [
      { key: PREFIX.session + name, value: open },
      { key: PREFIX.expiredSession + name, value: expired },
    ];
    await this.store.commit([], writes);
  }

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
      // Another server has closed it or let it lapse. If we still hear it, its next renewal records it again.
      if (session.connection && !session.connection.closedBecause) session.recorded = false;
      else this.sessions.delete(name);
    }
    this.loadedAtMs = nowMs;
  }
}
