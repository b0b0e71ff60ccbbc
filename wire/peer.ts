import { codeOf, FsError, messageOf } from '../base/errno.js';
import { pingCalls } from './calls/cluster.js';
import type { Args, CallTable, Result } from './calls/table.js';
import { Connection, type Payloads } from './connection.js';
import { WrongClusterError, type Identity } from './handshake.js';
import type { Service } from './service.js';
import type { Address, Transport } from './transport/channel.js';

/** Who we are, and how we reach others. */
export interface Endpoint {
  identity: Identity;
  transport: Transport;
}

export interface PeerOptions {
  service?: Service | undefined;
  /** A connection with calls waiting is given up after this much silence. */
  timeoutMs?: number;
  /** Whether our cluster has been reached. Another that answers then has only taken the port of a dead server. */
  hasJoined?: () => boolean;
}

const WATCH_MS = 250;
const PING_AFTER_MS = 500;
const SILENCE_MS = 10_000;

/** One server, dialled when needed. A call is tried once, and fails with ERETRY if the server is not there. */
export class Peer {
  private connection: Connection | undefined;
  private dialling: Promise<Connection> | undefined;
  private watchdog: NodeJS.Timeout | undefined;
  private waitingSinceMs = 0;
  private pinging = false;
  private closes = 0;

  constructor(
    private readonly endpoint: Endpoint,
    readonly id: string,
    readonly address: Address,
    private readonly options: PeerOptions = {},
  ) {}

  /** For how long calls have been waiting without a sign of life. */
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
    const { connection } = this;
    if (!this.dialling && !connection?.waitingCalls) this.waitingSinceMs = performance.now();
    this.watchdog ??= setInterval(() => this.watch(), WATCH_MS).unref();
    if (connection && !connection.closedBecause && !this.dialling) return connection.call(table, name, args, payloads);
    this.dialling ??= this.dial().finally(() => (this.dialling = undefined));
    return this.dialling.then((dialled) => dialled.call(table, name, args, payloads));
  }

  /** Fails the calls that are waiting. A later call dials again. */
  close(reason: string): void {
    this.closes++;
    this.connection?.close(reason);
  }

  private async dial(): Promise<Connection> {
    const { identity, transport } = this.endpoint;
    const closes = this.closes;
    try {
      const channel = await transport.dial(this.address);
      const connection = new Connection(channel, { identity, expected: this.id, service: this.options.service });
      this.connection = connection;
      if (closes !== this.closes) connection.close('closed while dialling');
      await connection.ready;
      return connection;
    } catch (error) {
      const displaced = error instanceof WrongClusterError && this.options.hasJoined?.();
      const code = codeOf(error) === 'EREFUSED' && !displaced ? 'EREFUSED' : 'ERETRY';
      throw new FsError(code, `${this.id} at ${this.address.host}:${this.address.port}: ${messageOf(error)}`);
    }
  }

  private watch(): void {
    const { unresponsiveMs: silentMs, connection } = this;
    if (silentMs === 0) {
      clearInterval(this.watchdog);
      this.watchdog = undefined;
    } else if (silentMs > Math.min(SILENCE_MS, this.options.timeoutMs ?? SILENCE_MS)) {
      this.close(`${this.id} does not answer`);
    } else if (silentMs > PING_AFTER_MS && connection && !this.dialling && !this.pinging) {
      this.pinging = true;
      const done = (): boolean => (this.pinging = false);
      connection.call(pingCalls, 'ping', null).then(done, done);
    }
  }
}

/** The peers of one kind, each replaced when its address changes. */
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
