import { steadyNowMs } from '../../../base/timing.js';
import { filesetOf } from '../../../policy/filesets.js';
import { Holdings, Term, type Loss } from '../../../policy/leases/holdings.js';
import {
  EXCLUSIVE,
  MAX_CLIENT_LEASES,
  RECALLED,
  SHARED,
  TERM_MS,
  type Level,
} from '../../../policy/leases/protocol.js';
import { clusterCalls } from '../../../wire/calls/cluster.js';
import type { Connection } from '../../../wire/connection.js';

/** A server may give a short term, or none, and is not asked again at once. */
const MIN_EXTENSION_GAP_MS = 20;

export interface LeaseEvents {
  /** Must drop, or send, whatever relies on the lost lease. The server is told once the promise has resolved. */
  onRecall(loss: Loss): Promise<unknown> | undefined;
  /** The client's own call has lowered a lease, as deleting the inode does. */
  onGivenUp(loss: Loss): void;
  /** A connection to a metadata server has closed. That server may come back with an earlier state. */
  onDisconnect(): void;
}

/** The term on one connection. After each use of one of its leases, it is extended once more. */
class ServerTerm extends Term {
  private extending = false;

  constructor(readonly connection: Connection) {
    super();
  }

  recordUse(leftMs: number): void {
    if (this.extending) return;
    this.extending = true;
    const extendWhenDue = (): void => {
      const done = (): void => {
        this.extending = false;
      };
      // If the call fails, the connection has closed, which ends the term.
      this.connection.call(clusterCalls, 'extendTerm', null).then(done, done);
    };
    setTimeout(extendWhenDue, Math.max(MIN_EXTENSION_GAP_MS, leftMs - TERM_MS / 2)).unref();
  }
}

/** The client's end of the lease protocol (policy/leases/), for all its connections to metadata servers. */
export class Leases {
  private readonly holdings = new Holdings<ServerTerm>(MAX_CLIENT_LEASES);
  /** The recalls that are being carried out, and the servers that have made them. */
  private readonly recalls = new Map<number, { server: string; done: Promise<unknown> }>();
  private closingTerms = 0;

  constructor(private readonly events: LeaseEvents) {}

  get count(): number {
    return this.holdings.size;
  }

  /** Whether the kernel may still be using what it was given under the leases of a connection that has closed. */
  get usesOldLeases(): boolean {
    return this.closingTerms > 0;
  }

  attach(connection: Connection): void {
    const term = new ServerTerm(connection);
    connection.onRider = ([termMs, notices], askedAtMs) => {
      for (const notice of notices) {
        const loss = this.holdings.apply(term, notice);
        if (loss && notice[2] === RECALLED) void this.carryOut(loss, connection.peer);
        else if (loss) this.events.onGivenUp(loss);
      }
      if (askedAtMs !== undefined && termMs > 0) term.extend(askedAtMs, termMs);
    };
    void connection.closed.then(() => this.end(term));
  }

  /** Returns for how much longer a lease of at least `level` covers that version of the inode, or 0 if none does. */
  validMs(ino: number, level: Level, version = Infinity): number {
    const term = this.holdings.covering(ino, level, version)?.term;
    const leftMs = term && !term.connection.closedBecause ? term.endMs - steadyNowMs() : 0;
    if (!term || leftMs <= 0) return 0;
    term.recordUse(leftMs);
    return leftMs;
  }

  /**
   * Returns the server under whose exclusive lease this client may have delayed changes to the inode. It still takes
   * those during a handover, when the view already names another owner.
   */
  serverOfExclusive(ino: number): string | undefined {
    // A batch of changes is routed by its first one, and a recall may be waiting for any of them.
    for (const [recalled, { server }] of this.recalls) if (filesetOf(recalled) === filesetOf(ino)) return server;
    return this.holdings.covering(ino, EXCLUSIVE, Infinity)?.term.connection.peer;
  }

  async finishRecalls(inos: readonly number[]): Promise<void> {
    await Promise.all(inos.flatMap((ino) => this.recalls.get(ino)?.done ?? []));
  }

  private carryOut(loss: Loss, server: string): Promise<unknown> | undefined {
    const { ino } = loss;
    const earlier = this.recalls.get(ino);
    // Changes that are sent right away must already find their server.
    this.recalls.set(ino, { server, done: earlier?.done ?? Promise.resolve() });
    const work = this.events.onRecall(loss);
    if (!work && !earlier) return void this.recalls.delete(ino);
    const done = Promise.all([earlier?.done, work]).finally(() => {
      if (this.recalls.get(ino)?.done === done) this.recalls.delete(ino);
    });
    this.recalls.set(ino, { server, done });
    return done;
  }

  private async end(term: ServerTerm): Promise<void> {
    this.closingTerms++;
    const losses = this.holdings.end(term);
    this.events.onDisconnect();
    // The server is not waiting for delayed changes now, and could not take them before it has heard that this is done.
    const recalls = losses.flatMap((loss) => this.events.onRecall({ ...loss, from: SHARED }) ?? []);
    await Promise.all(recalls);
    this.closingTerms--;
  }
}
