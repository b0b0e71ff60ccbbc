import { LRUCache } from 'lru-cache';
import { FsError } from '../../base/errno.js';
import { PeriodicTask, Signal, tryWithin } from '../../base/timing.js';
import { filesetOf, ownerOfFileset } from '../../policy/filesets.js';
import { clientCalls, clusterCalls } from '../../wire/calls/cluster.js';
import { namespaceCalls, type NamespaceCalls } from '../../wire/calls/metadata.js';
import type { Args, Result } from '../../wire/calls/table.js';
import { ClusterLink, type Cancellable, type LinkOptions } from '../../wire/cluster-link.js';
import type { Identity } from '../../wire/handshake.js';
import { fromByteString } from '../../wire/model/basics.js';
import { ROOT_INO } from '../../wire/model/inode.js';
import type { Peer } from '../../wire/peer.js';
import { serve } from '../../wire/service.js';
import { Lease, Timestamp } from './lease.js';

const SLOTS = 256;
const RENEWALS_PER_LEASE = 5;
const ANSWER_MS = 2000;
const MAX_PATH_DEPTH = 2048;
const KNOWN_FILESETS = 50_000;

type CallName = keyof NamespaceCalls;
type NonIdempotentName = { [N in CallName]: Args<NamespaceCalls, N> extends { once: unknown } ? N : never }[CallName];

export interface SessionEvents {
  /** Which of these files are open here. See `clientCalls.holds`. */
  filterOpen(files: Args<typeof clientCalls, 'whichOpen'>): number[];
  /** See `clientCalls.finishCloses`. */
  finishCloses(ino: number): Promise<void>;
  /** The lease has ended, and with it this client's locks. */
  onLeaseExpired(): void;
}

/** A client's lease on the metadata servers, and its calls to them. */
export class Session {
  readonly name: string;
  readonly link: ClusterLink;
  readonly lease = new Lease(() => 1000 * this.link.view.settings.clientLeaseSeconds);
  private readonly identity: Identity;
  private readonly renewing: PeriodicTask;
  private readonly freeSlots = Array.from({ length: SLOTS }, (_, index) => SLOTS - 1 - index);
  private readonly slotFreed = new Signal();
  /** By file set, under the placement of `placedEpoch`. */
  private readonly owners = new LRUCache<number, string>({ max: KNOWN_FILESETS });
  private placedEpoch = 0;
  private incarnations = '';
  private seq = 0;

  constructor(
    options: LinkOptions,
    private readonly events: SessionEvents,
  ) {
    const service = serve(clientCalls, {
      newView: (view) => (this.link.updateView(view), null),
      // The reply to an open may have come just before, and must count.
      whichOpen: (files) => new Promise(setImmediate).then(() => events.filterOpen(files)),
      finishCloses: (ino) => events.finishCloses(ino).then(() => null),
    });
    this.identity = options.endpoint.identity;
    this.name = this.identity.name;
    this.link = new ClusterLink({ ...options, service });
    this.renewing = new PeriodicTask(
      ANSWER_MS,
      () => this.renew(),
      () => {},
    );
  }

  /** Fails at once if no metadata server answers. */
  async start(): Promise<void> {
    await this.link.refresh();
    // What this client caches and holds is of this epoch, so the servers of any other refuse it.
    this.identity.epoch = this.link.view.clusterEpoch;
    await this.renew();
    this.renewing.runSoon(ANSWER_MS / 4);
  }

  /** For a call that may safely run twice. */
  call<N extends Exclude<CallName, NonIdempotentName>>(
    name: N,
    args: Args<NamespaceCalls, N>,
    caller?: Cancellable,
  ): Promise<Result<NamespaceCalls, N>> {
    return this.link.retry(() => this.ownerOf(args.ino).call(namespaceCalls, name, args), caller, args.ino);
  }

  /** For a call that must apply once, however often it is sent. */
  async callOnce<N extends NonIdempotentName>(
    name: N,
    args: Omit<Args<NamespaceCalls, N>, 'once'> & { ino: number },
    caller?: Cancellable,
  ): Promise<Result<NamespaceCalls, N>> {
    let slot: number | undefined;
    while ((slot = this.freeSlots.pop()) === undefined) await this.slotFreed.wait();
    const seq = ++this.seq;
    const send = (retried: boolean): Promise<Result<NamespaceCalls, N>> =>
      this.ownerOf(args.ino).call(namespaceCalls, name, { ...args, once: { slot, seq, retried } } as Args<
        NamespaceCalls,
        N
      >);
    try {
      return await this.link.retry(send, caller, args.ino);
    } finally {
      this.freeSlots.push(slot);
      this.slotFreed.notify();
    }
  }

  /** The path under which the inode was last linked, for messages. */
  async pathOf(ino: number): Promise<string> {
    const names: string[] = [];
    try {
      while (ino !== ROOT_INO && names.length < MAX_PATH_DEPTH) {
        const { parent, name } = await this.call('describe', { ino });
        names.unshift(fromByteString(name));
        ino = parent;
      }
    } catch {
      return [`(inode ${ino})`, ...names].join('/');
    }
    return `/${names.join('/')}`;
  }

  async close(): Promise<void> {
    await this.renewing.stop();
    if (this.incarnations) await this.broadcast((peer) => peer.call(clusterCalls, 'endSession', null));
    this.link.close();
  }

  /** The id of the metadata server that serves the inode, if any is active. */
  ownerIdOf(ino: number): string | undefined {
    const { placement, placedEpoch } = this.link.view;
    if (placedEpoch !== this.placedEpoch) this.owners.clear();
    this.placedEpoch = placedEpoch;
    const fileset = filesetOf(ino);
    let owner = this.owners.get(fileset);
    if (owner === undefined) this.owners.set(fileset, (owner = ownerOfFileset(placement, fileset)));
    return owner;
  }

  private ownerOf(ino: number): Peer {
    const owner = this.ownerIdOf(ino);
    if (owner === undefined) throw new FsError('ERETRY', 'no metadata server is active');
    return this.link.member(owner);
  }

  private broadcast<T>(send: (peer: Peer) => Promise<T>): Promise<(T | undefined)[]> {
    const alive = this.link.view.members.filter((member) => member.alive);
    return Promise.all(alive.map((member) => tryWithin(ANSWER_MS, send(this.link.members.get(member)))));
  }

  /** Returns the time until the next renewal. */
  private async renew(): Promise<number> {
    const { link } = this;
    const asked = link.view.members.map(({ incarnation }) => incarnation).join();
    const moment = new Timestamp();
    const answers = await this.broadcast(async (peer) => {
      const answer = await peer.call(clusterCalls, 'renew', { knownEpoch: link.view.epoch });
      // We are told only once, so an answer that comes late counts too.
      if (answer.expired) this.events.onLeaseExpired();
      return answer;
    });
    for (const answer of answers) link.updateView(answer?.view ?? null);
    if (answers.length > 0 && !answers.includes(undefined)) this.lease.extend(moment);
    if (answers.includes(undefined) || answers.length === 0) await tryWithin(ANSWER_MS, link.refresh());
    this.incarnations = link.view.members.map(({ incarnation }) => incarnation).join();
    const periodMs = (1000 * link.view.settings.clientLeaseSeconds) / RENEWALS_PER_LEASE;
    return answers.includes(undefined) || asked !== this.incarnations ? Math.min(periodMs, ANSWER_MS / 4) : periodMs;
  }
}
