import { LRUCache } from 'lru-cache';
import { FsError } from '../../base/errno.js';
import { PeriodicTask, Signal, tryWithin } from '../../base/timing.js';
import { filesetOf, ownerOfFileset } from '../../policy/filesets.js';
import { clientCalls, clusterCalls } from '../../wire/calls/cluster.js';
import { namespaceCalls, type NamespaceCalls, type RequestSlot } from '../../wire/calls/metadata.js';
import type { Args, Result } from '../../wire/calls/table.js';
import { ClusterLink, type Cancellable, type LinkOptions } from '../../wire/cluster-link.js';
import type { Connection } from '../../wire/connection.js';
import type { Identity } from '../../wire/handshake.js';
import { fromByteString } from '../../wire/model/basics.js';
import { ROOT_INO } from '../../wire/model/inode.js';
import type { LeaseUse } from '../../wire/model/leases.js';
import type { Peer } from '../../wire/peer.js';
import { serve } from '../../wire/service.js';
import type { Leases } from './cache/leases.js';
import { SessionLease, Timestamp } from './session-lease.js';

/** Each `callOnce` in flight occupies a slot, under which the server stores the call's reply. */
const SLOTS = 256;
const RENEWALS_PER_LEASE = 5;
const REPLY_TIMEOUT_MS = 2000;
/** The delay before the next renewal when a server has not answered, or has just started. */
const QUICK_RENEWAL_MS = 500;
const MAX_PATH_DEPTH = 2048;
const CACHED_FILESETS = 50_000;

type CallName = keyof NamespaceCalls;
type NonIdempotentName = { [N in CallName]: Args<NamespaceCalls, N> extends { once: unknown } ? N : never }[CallName];

export interface SessionEvents {
  /** Returns those of the files that this client has open. See `clientCalls.whichOpen`. */
  filterOpen(files: Args<typeof clientCalls, 'whichOpen'>): number[];
  /** See `clientCalls.finishCloses`. */
  finishCloses(ino: number): Promise<void>;
  listOpen(): number[];
  /** Commits the delayed changes that a call about the inode must not overtake. Returns a promise if there are any. */
  settle(ino: number): Promise<unknown> | undefined;
  /** Is called when the lease has expired, which means that the servers have dropped this client's locks. */
  onLeaseExpired(): void;
}

/** A client's lease on the metadata servers, and its calls to them. */
export class Session {
  readonly name: string;
  readonly link: ClusterLink;
  readonly lease = new SessionLease(() => 1000 * this.link.view.settings.clientLeaseSeconds);
  private readonly identity: Identity;
  private readonly renewing: PeriodicTask;
  private readonly freeSlots = Array.from({ length: SLOTS }, (_, index) => SLOTS - 1 - index);
  private readonly slotFreed = new Signal();
  /** Caches the id of each file set's metadata server. The cache is valid for the placement of `placedEpoch`. */
  private readonly owners = new LRUCache<number, string>({ max: CACHED_FILESETS });
  private placedEpoch = 0;
  /** Whether a renewal has been sent, so that the servers may know this session. */
  private hasRenewed = false;
  private seq = 0;

  constructor(
    options: LinkOptions,
    private readonly leaseUse: LeaseUse,
    private readonly leases: Leases,
    private readonly events: SessionEvents,
  ) {
    const service = serve(clientCalls, {
      newView: (view) => {
        this.link.updateView(view);
        return null;
      },
      // The reply to an open may have arrived just before this call. Waiting one turn lets that file count as open.
      whichOpen: (files) => new Promise(setImmediate).then(() => events.filterOpen(files)),
      openFiles: () => new Promise(setImmediate).then(() => events.listOpen()),
      finishCloses: (ino) => events.finishCloses(ino).then(() => null),
      finishRecalls: (inos) => leases.finishRecalls(inos).then(() => null),
    });
    this.identity = options.endpoint.identity;
    this.name = this.identity.name;
    const onConnect = (connection: Connection): void => {
      leases.attach(connection);
      // A server grants leases on a connection only after a renewal, and one that has restarted waits for that too.
      if (this.hasRenewed && this.takesLeases) this.renewing.runSoon();
    };
    this.link = new ClusterLink({ ...options, service, onConnect });
    this.renewing = new PeriodicTask(
      REPLY_TIMEOUT_MS,
      () => this.renew(),
      () => {
        // The next renewal tries again, and `lease` accounts for the time without one.
      },
    );
  }

  get takesLeases(): boolean {
    return this.leaseUse !== 'none';
  }

  /** Fails at once if no metadata server answers. */
  async start(): Promise<void> {
    await this.link.refresh();
    // What this client caches and holds belongs to this epoch of the cluster. Servers of any other must refuse it.
    this.identity.epoch = this.link.view.clusterEpoch;
    await this.renew();
    this.renewing.runSoon(QUICK_RENEWAL_MS);
  }

  /** Sends an idempotent call to the server that owns `args.ino`, and retries it through failovers. */
  call<N extends Exclude<CallName, NonIdempotentName>>(
    name: N,
    args: Args<NamespaceCalls, N>,
    caller?: Cancellable,
  ): Promise<Result<NamespaceCalls, N>> {
    const send = (): Promise<Result<NamespaceCalls, N>> =>
      this.link.retry(
        (retried) => this.serverFor(args.ino, retried).call(namespaceCalls, name, args),
        caller,
        args.ino,
      );
    return this.events.settle(args.ino)?.then(send) ?? send();
  }

  /**
   * Like `call`, for a call that must apply only once. The server recognizes a retry by its slot and sequence number.
   */
  callOnce<N extends NonIdempotentName>(
    name: N,
    args: Omit<Args<NamespaceCalls, N>, 'once'> & { ino: number },
    caller?: Cancellable,
  ): Promise<Result<NamespaceCalls, N>> {
    const settled = this.events.settle(args.ino);
    return settled ? settled.then(() => this.sendOnce(name, args, caller)) : this.sendOnce(name, args, caller);
  }

  /** Like `callOnce`, but does not wait for delayed changes. It is for sending those. Both add `once` to `args`. */
  async sendOnce<N extends NonIdempotentName>(
    name: N,
    args: Omit<Args<NamespaceCalls, N>, 'once'> & { ino: number },
    caller?: Cancellable,
  ): Promise<Result<NamespaceCalls, N>> {
    let slot = this.freeSlots.pop();
    while (slot === undefined) {
      await this.slotFreed.wait();
      slot = this.freeSlots.pop();
    }
    const seq = ++this.seq;
    const argsWithSlot: typeof args & { once?: RequestSlot } = args;
    const send = (retried: boolean): Promise<Result<NamespaceCalls, N>> => {
      argsWithSlot.once = { slot, seq, retried };
      return this.serverFor(args.ino, retried).call(namespaceCalls, name, argsWithSlot as Args<NamespaceCalls, N>);
    };
    try {
      return await this.link.retry(send, caller, args.ino);
    } finally {
      this.freeSlots.push(slot);
      this.slotFreed.notify();
    }
  }

  /** Returns the path under which the inode was last linked, for use in messages. Never fails. */
  async pathOf(ino: number): Promise<string> {
    const names: string[] = [];
    try {
      while (ino !== ROOT_INO && names.length < MAX_PATH_DEPTH) {
        const { parent, name } = await this.call('describe', { ino });
        names.unshift(fromByteString(name));
        ino = parent;
      }
    } catch {
      // The message that needs this path matters more than the error, so it gets as much of the path as is known.
      return [`(inode ${ino})`, ...names].join('/');
    }
    return `/${names.join('/')}`;
  }

  async close(): Promise<void> {
    await this.renewing.stop();
    if (this.hasRenewed) await this.broadcast((peer) => peer.call(clusterCalls, 'endSession', null));
    this.link.close();
  }

  /** Returns the id of the metadata server that serves the inode, or undefined if no server is active. */
  ownerIdOf(ino: number): string | undefined {
    const { placement, placedEpoch } = this.link.view;
    if (placedEpoch !== this.placedEpoch) this.owners.clear();
    this.placedEpoch = placedEpoch;
    const fileset = filesetOf(ino);
    let owner = this.owners.get(fileset);
    if (owner === undefined) {
      owner = ownerOfFileset(placement, fileset);
      this.owners.set(fileset, owner);
    }
    return owner;
  }

  private serverFor(ino: number, retried: boolean): Peer {
    const owner = (retried ? undefined : this.leases.serverOfExclusive(ino)) ?? this.ownerIdOf(ino);
    if (owner === undefined) throw new FsError('ERETRY', 'no metadata server is active');
    return this.link.member(owner);
  }

  /** Calls every live metadata server. The result is undefined for a server that fails or times out. */
  private broadcast<T>(send: (peer: Peer) => Promise<T>): Promise<(T | undefined)[]> {
    const alive = this.link.view.members.filter((member) => member.alive);
    return Promise.all(alive.map((member) => tryWithin(REPLY_TIMEOUT_MS, send(this.link.members.get(member)))));
  }

  /** Renews the lease on every metadata server, and returns the time until the next renewal. */
  private async renew(): Promise<number> {
    const { link } = this;
    const incarnationsBefore = this.incarnations();
    const sentAt = new Timestamp();
    const { usesOldLeases } = this.leases;
    const replies = await this.broadcast(async (peer) => {
      const reply = await peer.call(clusterCalls, 'renew', {
        knownEpoch: link.view.epoch,
        leases: this.leaseUse,
        usesOldLeases,
      });
      // A server reports the expiry only once, so it is handled here, where a reply after the timeout still counts.
      if (reply.expired) this.events.onLeaseExpired();
      return reply;
    });
    for (const reply of replies) if (reply) link.updateView(reply.view);
    const someFailed = replies.includes(undefined);
    if (replies.length > 0 && !someFailed) this.lease.extend(sentAt);
    else await tryWithin(REPLY_TIMEOUT_MS, link.refresh());
    const incarnationsAfter = this.incarnations();
    this.hasRenewed = incarnationsAfter !== '';
    const periodMs = this.lease.lengthMs() / RENEWALS_PER_LEASE;
    const isUnsettled = someFailed || usesOldLeases || incarnationsBefore !== incarnationsAfter;
    return isUnsettled ? Math.min(periodMs, QUICK_RENEWAL_MS) : periodMs;
  }

  /** Returns a string that changes whenever a metadata server joins, leaves or restarts. */
  private incarnations(): string {
    return this.link.view.members.map(({ incarnation }) => incarnation).join();
  }
}
