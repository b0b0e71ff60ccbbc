import { codeOf, FsError, messageOf } from '../base/errno.js';
import { Signal, tryWithin } from '../base/timing.js';
import { clusterCalls, type ClusterCalls } from './calls/cluster.js';
import type { Args, Result } from './calls/table.js';
import { findMember, liveMember, type DataServer, type View } from './model/view.js';
import { Peers, type Endpoint, type Peer, type PeerOptions } from './peer.js';
import type { Service } from './service.js';
import type { Address } from './transport/channel.js';

const DEFAULT_DEADLINE_MS = 60_000;

const FIRST_PAUSE_MS = 5;
const LONGEST_PAUSE_MS = 250;
/** A server that has not answered for this long counts as unresponsive, rather than just busy. */
export const STALL_MS = 1000;

export type Seed = Address & { id: string };

export interface LinkOptions {
  endpoint: Endpoint;
  /** Returns metadata servers to ask for the view. It is called again whenever none in the current view answers. */
  seeds: () => Seed[];
  /** How long a call is retried while its server is unavailable. */
  deadlineMs?: number | undefined;
  /** Answers calls from the metadata servers. */
  service?: Service;
  /** Is called for each new connection to a metadata server. */
  onConnect?: PeerOptions['onConnect'];
}

/** The maker of a call, who may cancel it, as a program does when a signal interrupts its system call. */
export interface Cancellable {
  readonly cancelled: boolean;
  /** This is set while the call only waits for a lock, so that cancelling it has no side effects. */
  waitsForLock?: boolean;
}

/** A process's link to the cluster: it follows the view, keeps the connections to the servers, and retries calls. */
export class ClusterLink {
  /** The metadata servers. */
  readonly members: Peers;
  readonly deadlineMs: number;
  /** Is notified when the view changes, and when the link is closed. */
  readonly changed = new Signal();
  private readonly dataPeers: Peers;
  private dataServers = new Map<string, DataServer>();
  private current: View | undefined;
  private refreshing: Promise<void> | undefined;
  /** One entry for each call that has been retried for longer than `STALL_MS`. */
  private readonly stalledCalls = new Set<{ ino: number | undefined }>();
  private closed = false;

  constructor(private readonly options: LinkOptions) {
    this.deadlineMs = options.deadlineMs ?? DEFAULT_DEADLINE_MS;
    const peerOptions: PeerOptions = { timeoutMs: this.deadlineMs, hasJoined: () => this.current !== undefined };
    const { service, onConnect } = options;
    this.members = new Peers(options.endpoint, { ...peerOptions, service, onConnect });
    this.dataPeers = new Peers(options.endpoint, peerOptions);
  }

  get view(): View {
    if (!this.current) throw new FsError('ERETRY', 'no metadata server has answered');
    return this.current;
  }

  /** Whether some call is waiting for a server that is down or unresponsive, rather than just busy. */
  get stalled(): boolean {
    return this.stalledCalls.size > 0 || this.unresponsivePeers().length > 0;
  }

  /** Whether a call about this inode has been retried for longer than `STALL_MS`. */
  isRetrying(ino: number): boolean {
    return [...this.stalledCalls].some((call) => call.ino === ino);
  }

  /** Whether the server has left our calls unanswered for longer than `STALL_MS`. */
  isUnresponsive(id: string): boolean {
    return this.unresponsivePeers().some((peer) => peer.id === id);
  }

  /** Whether a data server cannot be reached, or has left our calls unanswered for longer than `STALL_MS`. */
  isSilent(id: string): boolean {
    const server = this.dataServers.get(id);
    if (!server?.alive) return true;
    const peer = this.dataPeers.get(server);
    return peer.isUnreachable || peer.unresponsiveMs > STALL_MS;
  }

  /** Takes `view` if it is newer than ours, and fails the calls that wait for servers which it declares down. */
  updateView(view: View | null): void {
    const old = this.current;
    if (!view || (old && !isNewer(view, old))) return;
    this.current = view;
    for (const { id, alive } of old?.members ?? []) {
      if (alive && !findMember(view, id)?.alive) this.members.drop(id, `${id} is down`);
    }
    for (const { id, alive } of view.dataServers) {
      if (!alive && this.dataServers.get(id)?.alive) this.dataPeers.drop(id, `${id} is down`);
    }
    this.dataServers = new Map(view.dataServers.map((server) => [server.id, server]));
    this.changed.notify();
  }

  /** Asks all metadata servers for the view, and resolves with the first answer. */
  refresh(): Promise<void> {
    this.refreshing ??= this.fetchView().finally(() => {
      this.refreshing = undefined;
    });
    return this.refreshing;
  }

  member(id: string): Peer {
    return this.members.get(liveMember(this.view, id));
  }

  dataServer(id: string): DataServer | undefined {
    return this.dataServers.get(id);
  }

  dataPeer(id: string): Peer {
    const server = this.dataServers.get(id);
    if (!server) throw new FsError('ERETRY', `data server ${id} is not in the cluster`);
    if (server.duty === 'removed') throw new FsError('EUCLEAN', `data server ${id} was removed`);
    return this.dataPeers.get(server);
  }

  callDelegate<N extends keyof ClusterCalls>(name: N, args: Args<ClusterCalls, N>): Promise<Result<ClusterCalls, N>> {
    return this.retry(() => this.member(this.view.delegate).call(clusterCalls, name, args));
  }

  /**
   * Retries `call` while it fails with ERETRY, and refreshes the view between tries. Fails with EIO at the deadline,
   * and with EINTR if `caller` has cancelled. `ino` is the inode that the call is about, for `isRetrying`. The
   * deadline counts from `startMs`.
   */
  async retry<T>(
    call: (retried: boolean) => Promise<T>,
    caller?: Cancellable,
    ino?: number,
    startMs = performance.now(),
  ): Promise<T> {
    // A call that a program has cancelled must not take effect after that program's later calls.
    if (caller?.cancelled) throw new FsError('EINTR');
    let stalled: { ino: number | undefined } | undefined;
    try {
      for (let pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS)) {
        try {
          return await call(pauseMs > FIRST_PAUSE_MS);
        } catch (error) {
          if (codeOf(error) !== 'ERETRY') throw error;
          const waitedMs = performance.now() - startMs;
          if (this.closed || waitedMs >= this.deadlineMs) throw new FsError('EIO', messageOf(error));
          if (waitedMs > STALL_MS) {
            stalled ??= { ino };
            this.stalledCalls.add(stalled);
          }
        }
        // The pause ends early if the view changes, or if the cluster refuses us.
        await Promise.race([this.changed.wait(pauseMs), onlyRejection(this.refresh().catch(rethrowIfRefused))]);
        if (caller?.cancelled) throw new FsError('EINTR');
        if (this.closed) throw new FsError('EIO', 'the connection to the cluster is closed');
      }
    } finally {
      if (stalled) this.stalledCalls.delete(stalled);
    }
  }

  close(): void {
    this.closed = true;
    this.members.close();
    this.dataPeers.close();
    this.changed.notify();
  }

  private unresponsivePeers(): Peer[] {
    return [...this.members.all(), ...this.dataPeers.all()].filter((peer) => peer.unresponsiveMs > STALL_MS);
  }

  private async fetchView(): Promise<void> {
    const known = this.current?.members.filter((member) => member.alive) ?? [];
    if (known.length > 0 && (await tryWithin(STALL_MS, this.fetchViewFrom(known)))) return;
    if (!this.closed) await this.fetchViewFrom(this.options.seeds());
  }

  /** Resolves with true, so that `tryWithin` can distinguish success from a timeout. */
  private async fetchViewFrom(servers: Seed[]): Promise<true> {
    const knownEpoch = this.current?.epoch ?? 0;
    const answers = servers.map(async (server) =>
      this.updateView(await this.members.get(server).call(clusterCalls, 'view', { knownEpoch })),
    );
    try {
      await Promise.any(answers);
      return true;
    } catch (error) {
      const errors: unknown[] = error instanceof AggregateError ? error.errors : [];
      const cause = errors.find((each) => codeOf(each) === 'EREFUSED') ?? errors[0];
      throw cause instanceof Error ? cause : new FsError('ERETRY', 'the configuration names no metadata server');
    }
  }
}

function isNewer(view: View, than: View): boolean {
  if (view.clusterEpoch !== than.clusterEpoch) return view.clusterEpoch > than.clusterEpoch;
  return view.epoch > than.epoch;
}

/** Returns a promise that rejects if `promise` does, and otherwise stays pending. */
function onlyRejection(promise: Promise<unknown>): Promise<never> {
  return new Promise((_resolve, reject) => {
    promise.catch(reject);
  });
}

/** An error handler for a caller that will retry. It drops every error but EREFUSED, which no retry can fix. */
export function rethrowIfRefused(error: unknown): void {
  if (codeOf(error) === 'EREFUSED') throw error;
}
