import { codeOf, FsError, messageOf } from '../base/errno.js';
import { Signal, tryWithin } from '../base/timing.js';
import { clusterCalls, type ClusterCalls } from './calls/cluster.js';
import type { Args, Result } from './calls/table.js';
import { findMember, liveMember, type DataServer, type View } from './model/view.js';
import { Peers, type Endpoint, type Peer } from './peer.js';
import type { Service } from './service.js';
import type { Address } from './transport/channel.js';

const DEFAULT_DEADLINE_MS = 60_000;

const FIRST_PAUSE_MS = 5;
const LONGEST_PAUSE_MS = 250;
/** A server that has not answered for so long is absent, rather than just busy. */
export const STALL_MS = 1000;

export type Seed = Address & { id: string };

export interface LinkOptions {
  endpoint: Endpoint;
  /** Metadata servers to ask for the view. It is called again whenever the known ones fail. */
  seeds: () => Seed[];
  /** How long a call waits for an absent server. */
  deadlineMs?: number | undefined;
  /** Answers calls from the metadata servers. */
  service?: Service;
}

/** Whoever made a call can say that it no longer waits. */
export interface Cancellable {
  readonly cancelled: boolean;
  /** Is set while the call only waits for a lock, so that giving it up leaves nothing behind. */
  waitsForLock?: boolean;
}

/** Follows the cluster's view, keeps connections to its servers, and owns the repeating of calls. */
export class ClusterLink {
  readonly members: Peers;
  readonly deadlineMs: number;
  readonly changed = new Signal();
  private readonly dataPeers: Peers;
  private dataServers = new Map<string, DataServer>();
  private current: View | undefined;
  private refreshing: Promise<void> | undefined;
  /** The inode of each call that has been retried for long. */
  private readonly stalledCalls = new Set<{ ino: number | undefined }>();
  private closed = false;

  constructor(private readonly options: LinkOptions) {
    this.deadlineMs = options.deadlineMs ?? DEFAULT_DEADLINE_MS;
    const patience = { silenceMs: this.deadlineMs, hasJoined: () => this.current !== undefined };
    this.members = new Peers(options.endpoint, { ...patience, service: options.service });
    this.dataPeers = new Peers(options.endpoint, patience);
  }

  get view(): View {
    if (!this.current) throw new FsError('ERETRY', 'no metadata server has answered');
    return this.current;
  }

  /** Whether some call is waiting for a server that is absent, rather than just busy. */
  get stalled(): boolean {
    return (
      this.stalledCalls.size > 0 ||
      [...this.members.all(), ...this.dataPeers.all()].some((p) => p.unresponsiveMs > STALL_MS)
    );
  }

  /** Whether a call about this inode has been retried for long. */
  isRetrying(ino: number): boolean {
    return [...this.stalledCalls].some((call) => call.ino === ino);
  }

  /** Whether the server has left our calls unanswered for long. */
  isUnresponsive(id: string): boolean {
    return [...this.members.all(), ...this.dataPeers.all()].some(
      (peer) => peer.id === id && peer.unresponsiveMs > STALL_MS,
    );
  }

  updateView(view: View | null): void {
    const old = this.current;
    if (!view || (old && (view.clusterEpoch - old.clusterEpoch || view.epoch - old.epoch) <= 0)) return;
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
    return (this.refreshing ??= this.ask().finally(() => (this.refreshing = undefined)));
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

  /** Repeats `attempt` while it fails with ERETRY, up to the deadline, and then fails with EIO. */
  async retry<T>(attempt: (retried: boolean) => Promise<T>, caller?: Cancellable, ino?: number): Promise<T> {
    // What a program has given up must not take effect after its later calls.
    if (caller?.cancelled) throw new FsError('EINTR');
    const startMs = performance.now();
    let stalled: { ino: number | undefined } | undefined;
    try {
      for (let pauseMs = FIRST_PAUSE_MS; ; pauseMs = Math.min(2 * pauseMs, LONGEST_PAUSE_MS)) {
        try {
          return await attempt(pauseMs > FIRST_PAUSE_MS);
        } catch (error) {
          if (codeOf(error) !== 'ERETRY') throw error;
          const waitedMs = performance.now() - startMs;
          if (this.closed || waitedMs >= this.deadlineMs) throw new FsError('EIO', messageOf(error));
          if (waitedMs > STALL_MS) this.stalledCalls.add((stalled ??= { ino }));
        }
        const refreshed = this.refresh().catch(rethrowIfRefused);
        await Promise.race([this.changed.wait(pauseMs), refreshed.then(() => new Promise(() => {}))]);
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

  private async ask(): Promise<void> {
    const known = this.current?.members.filter((member) => member.alive) ?? [];
    if (known.length > 0 && (await tryWithin(STALL_MS, this.askAll(known)))) return;
    if (!this.closed) await this.askAll(this.options.seeds());
  }

  private async askAll(servers: Seed[]): Promise<true> {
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

/** For a caller that waits for an absent server, but not for one that refuses it. */
export function rethrowIfRefused(error: unknown): void {
  if (codeOf(error) === 'EREFUSED') throw error;
}
