import { codeOf, FsError, messageOf } from '../base/errno.js';
import type { Receiver } from '../base/timing.js';
import { pingCalls } from './calls/cluster.js';
import type { Args, CallTable, Result } from './calls/table.js';
import { Connection, type Payloads } from './connection.js';
import { WrongClusterError, type Identity } from './handshake.js';
import type { Service } from './service.js';
import type { Address, Transport } from './transport/channel.js';

/** This process's identity, and the transport over which it reaches others. */
export interface Endpoint {
  identity: Identity;
  transport: Transport;
}

export interface PeerOptions {
  service?: Service | undefined;
  /** A connection is closed if calls are waiting on it and nothing has arrived for this long. */
  timeoutMs?: number;
  /**
   * Says whether this process has reached its cluster before. If so, an answer from another cluster only means that
   * its server has taken the port of a dead one of ours, and the call may be retried.
   */
  hasJoined?: () => boolean;
  /** Is called for each new connection, before any call is sent on it. */
  onConnect?: ((connection: Connection) => void) | undefined;
}

const WATCHDOG_MS = 250;
/** A server that is only busy with a slow call still answers a ping, which keeps the connection from timing out. */
const PING_AFTER_MS = 500;
const MAX_TIMEOUT_MS = 10_000;

/** A server that is dialled on demand. A call is tried once, and fails with ERETRY if the server cannot be reached. */
export class Peer {
  /** Whether the last connection could not be made or has timed out, and no other has been made since. */
  isUnreachable = false;
  private connection: Connection | undefined;
  private dialling: Promise<Connection> | undefined;
  private watchdog: NodeJS.Timeout | undefined;
  private waitingSinceMs = 0;
  private pinging = false;
  private closeCount = 0;

  constructor(
    private readonly endpoint: Endpoint,
    readonly id: string,
    readonly address: Address,
    private readonly options: PeerOptions = {},
  ) {}

  /** How long calls have been waiting without any frame from the server. It is 0 if no call is waiting. */
  get unresponsiveMs(): number {
    if (!this.dialling && !this.connection?.waitingCalls) return 0;
    return performance.now() - Math.max(this.waitingSinceMs, this.connection?.lastReceivedAtMs ?? 0);
  }

  call<T extends CallTable, N extends keyof T & string>(
    table: T,
    name: N,
    args: Args<T, N>,
    payloads?: Payloads,
  ): Promise<Result<T, N>> {
    return new Promise((resolve, reject) => this.start(table, name, args, payloads, { resolve, reject }));
  }

  /** Like `call`, without a promise. See `Connection.start`. */
  start<T extends CallTable, N extends keyof T & string>(
    table: T,
    name: N,
    args: Args<T, N>,
    payloads: Payloads | undefined,
    receiver: Receiver<Result<T, N>>,
  ): void {
    const { connection } = this;
    if (!this.dialling && !connection?.waitingCalls) this.waitingSinceMs = performance.now();
    this.watchdog ??= setInterval(() => this.checkResponsive(), WATCHDOG_MS).unref();
    if (connection && !connection.closedBecause && !this.dialling)
      return connection.start(table, name, args, payloads, receiver);
    this.dialling ??= this.dial().finally(() => {
      this.dialling = undefined;
    });
    this.dialling
      .then((dialled) => dialled.start(table, name, args, payloads, receiver))
      .catch((error: unknown) => receiver.reject(error));
  }

  /** Fails the calls that are waiting. A later call dials again. */
  close(reason: string): void {
    this.closeCount++;
    this.connection?.close(reason);
  }

  private async dial(): Promise<Connection> {
    const { identity, transport } = this.endpoint;
    const closeCountBefore = this.closeCount;
    try {
      const channel = await transport.dial(this.address);
      const connection = new Connection(channel, { identity, expected: this.id, service: this.options.service });
      this.connection = connection;
      if (closeCountBefore !== this.closeCount) connection.close('closed while dialling');
      await connection.ready;
      this.isUnreachable = false;
      this.options.onConnect?.(connection);
      return connection;
    } catch (error) {
      this.isUnreachable = true;
      const portReused = error instanceof WrongClusterError && this.options.hasJoined?.();
      const code = codeOf(error) === 'EREFUSED' && !portReused ? 'EREFUSED' : 'ERETRY';
      throw new FsError(code, `${this.id} at ${this.address.host}:${this.address.port}: ${messageOf(error)}`);
    }
  }

  private checkResponsive(): void {
    const { unresponsiveMs, connection } = this;
    if (unresponsiveMs === 0) {
      clearInterval(this.watchdog);
      this.watchdog = undefined;
    } else if (unresponsiveMs > Math.min(MAX_TIMEOUT_MS, this.options.timeoutMs ?? MAX_TIMEOUT_MS)) {
      this.isUnreachable = true;
      this.close(`${this.id} does not answer`);
    } else if (unresponsiveMs > PING_AFTER_MS && connection && !this.dialling && !this.pinging) {
      this.pinging = true;
      // The ping's outcome does not matter: a reply updates `lastReceivedAtMs`, and a broken connection fails the
      // calls.
      const done = (): void => {
        this.pinging = false;
      };
      connection.call(pingCalls, 'ping', null).then(done, done);
    }
  }
}

/** The peers of one kind, by server id. A peer is replaced when its server's address changes. */
export class Peers {
  private readonly peers = new Map<string, Peer>();

  constructor(
    private readonly endpoint: Endpoint,
    private readonly options: PeerOptions = {},
  ) {}

  get(server: Address & { id: string }): Peer {
    let peer = this.peers.get(server.id);
    if (peer?.address.port !== server.port || peer.address.host !== server.host) {
      peer?.close(`${server.id} has moved`);
      peer = new Peer(this.endpoint, server.id, { host: server.host, port: server.port }, this.options);
      this.peers.set(server.id, peer);
    }
    return peer;
  }

  all(): Iterable<Peer> {
    return this.peers.values();
  }

  drop(id: string, reason: string): void {
    this.peers.get(id)?.close(reason);
  }

  close(): void {
    for (const peer of this.peers.values()) peer.close('closing');
  }
}
