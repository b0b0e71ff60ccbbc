import { FsError, messageOf } from '../../base/errno.js';
import type { Log } from '../../base/log.js';
import { findMember, type Member } from '../../wire/model/view.js';
import { CHANGED_KEY, guardKey, loanGuardKey, OUTDATED_KEY, PREFIX } from '../keys.js';
import type { Guard, Store, Write } from '../store/contract.js';
import { isUnwritable } from '../store/errors.js';
import { Lender } from '../transactions/lender.js';
import { scanPrefix } from '../transactions/scan.js';
import { markOutdated, outdatedError } from './outdated.js';
import { editMember } from './reconcile.js';
import { ROLLED_BACK, type ViewRecord } from './view-record.js';

export const HEARTBEAT_MS = 500;
/** A server whose heartbeat stops for this long is evicted. It stops serving a little earlier, by its own clock. */
export const MDS_LEASE_MS = 2500;
const CLOCK_MARGIN_MS = 100;
/** While the store takes no writes, no server can be evicted. Each refused heartbeat allows reads for this long. */
const READ_ONLY_LEASE_MS = 2 * HEARTBEAT_MS;
/** In a larger cluster the delegate watches everyone, and the others only the delegate. */
const MAX_WATCHED_BY_ALL = 16;

export type MemberIdentity = Pick<Member, 'id' | 'host' | 'port' | 'machine' | 'emulated'>;

/**
 * Enters the server in the view under a new incarnation, after which earlier ones can no longer commit. `restarted`
 * says that the last one had not been evicted.
 */
export async function joinCluster(
  self: MemberIdentity,
  views: ViewRecord,
  networked: boolean,
): Promise<{ incarnation: number; restarted: boolean }> {
  let incarnation = 0;
  let restarted = false;
  await views.update((view) => {
    const remote = view.members.find(({ id, alive, machine }) => id !== self.id && alive && machine !== self.machine);
    // A known member may return on another machine: that means that the whole cluster has been relocated.
    if (remote && !networked && !findMember(view, self.id)) {
      const reason = `${remote.id} is on ${remote.machine}, and SQLite's locks do not reach other hosts`;
      throw new FsError('EREFUSED', `${reason}; use an etcd or PostgreSQL store`);
    }
    // A power loss may roll the view's epoch back, but not the clock, so no incarnation is used twice.
    incarnation = Math.max(view.epoch + 1, Date.now());
    const earlier = findMember(view, self.id);
    restarted = earlier?.alive ?? false;
    // Clients may still have leases on file sets that the earlier incarnation was handing over.
    const releasedEpoch = earlier?.alive ? earlier.releasedEpoch : view.epoch + 1;
    const started = { ...self, incarnation, alive: true, releasedEpoch };
    if (earlier) editMember(view, self.id, started);
    else view.members.push({ ...started, duty: 'active' });
    const write = (key: string, text: string): Write => ({ key, value: Buffer.from(text) });
    return {
      writes: [
        write(guardKey(self.id), String(incarnation)),
        write(loanGuardKey(self.id), Lender.guardValue(incarnation)),
        write(PREFIX.heartbeat + self.id, `${incarnation}.0`),
      ],
    };
  });
  return { incarnation, restarted };
}

/** Writes this incarnation's heartbeats to the store, and evicts the servers whose heartbeats have stopped. */
export class Heartbeat {
  /** The condition of all this incarnation's commits. It fails once the server is evicted or joins again. */
  readonly guard: Guard;
  /** Why the store refused the last heartbeat, if it did. */
  unwritable: string | undefined;
  /** The number of the last heartbeat that the store accepted, and the count of namespace changes at that time. */
  private last = { beat: 0, changes: 0 };
  /** Each watched server's last heartbeat, and since when it has been unchanged. */
  private readonly observed = new Map<string, { beat: Buffer | undefined; sinceMs: number }>();
  private beats = 0;
  private checkedAtMs = 0;

  constructor(
    private readonly self: { id: string; incarnation: number },
    private readonly store: Store,
    private readonly views: ViewRecord,
    private readonly log: Log,
  ) {
    this.guard = { key: guardKey(self.id), value: Buffer.from(String(self.incarnation)) };
  }

  /**
   * Returns the end of the new lease, or undefined if this incarnation has been evicted. Fails with
   * `UnusableStoreError` if the store is outdated. `changes` counts this server's changes of the namespace.
   */
  async beat(changes: number): Promise<number | undefined> {
    const { store, self, guard } = this;
    const key = PREFIX.heartbeat + self.id;
    const [outdatedReason, stored] = await Promise.all([store.get(OUTDATED_KEY), store.get(key)]);
    if (outdatedReason) throw outdatedError(outdatedReason.toString());
    if (stored && this.isOlderThanLastBeat(stored)) throw await markOutdated(store, ROLLED_BACK);

    const sentMs = performance.now();
    const value = Buffer.from(`${self.incarnation}.${++this.beats}`);
    const keys = changes === this.last.changes ? [key] : [key, CHANGED_KEY];
    try {
      const committed = await store.commit(
        [guard],
        keys.map((each) => ({ key: each, value })),
      );
      this.unwritable = undefined;
      if (!committed) return undefined;
      this.last = { beat: this.beats, changes };
    } catch (error) {
      if (!isUnwritable(error)) throw error;
      this.unwritable = messageOf(error);
      // The other servers cannot write their heartbeats either, so this time must not count against them.
      this.observed.clear();
      if (String(await store.get(guard.key)) !== String(guard.value)) return undefined;
    }
    await this.views.refresh();
    return sentMs + (this.unwritable ? READ_ONLY_LEASE_MS : MDS_LEASE_MS - CLOCK_MARGIN_MS);
  }

  async evictExpired(): Promise<void> {
    const { members, delegate } = this.views.current;
    const watchesAll = delegate === this.self.id || members.length <= MAX_WATCHED_BY_ALL;
    const watched = members.filter(({ id, alive }) => alive && id !== this.self.id && (watchesAll || id === delegate));
    if (watched.length === 0) return;
    const beats = watchesAll
      ? await scanPrefix(this.store, PREFIX.heartbeat)
      : [{ key: PREFIX.heartbeat + delegate, value: await this.store.get(PREFIX.heartbeat + delegate) }];
    const nowMs = performance.now();
    // If this server could not check for a while, the store was probably unreachable for the others too.
    if (nowMs - this.checkedAtMs > MDS_LEASE_MS - HEARTBEAT_MS) this.observed.clear();
    this.checkedAtMs = nowMs;
    for (const { id } of watched) {
      const beat = beats.find(({ key }) => key === PREFIX.heartbeat + id)?.value;
      const last = this.observed.get(id);
      if (!last || String(last.beat) !== String(beat)) this.observed.set(id, { beat, sinceMs: nowMs });
      else if (nowMs - last.sinceMs >= MDS_LEASE_MS) await this.evict(id, beat);
    }
  }

  /** A heartbeat is stored as "INCARNATION.NUMBER". One older than ours shows that the store has been rolled back. */
  private isOlderThanLastBeat(stored: Buffer): boolean {
    const [incarnation = Infinity, beat = 0] = stored.toString().split('.').map(Number);
    if (incarnation < this.self.incarnation) return true;
    return incarnation === this.self.incarnation && beat < this.last.beat;
  }

  /** Deletes the server's guards in the commit that marks it dead, unless its heartbeat has advanced meanwhile. */
  private async evict(id: string, beat: Buffer | undefined): Promise<void> {
    this.log.warn({ member: id }, 'a metadata server has stopped sending heartbeats; its file sets go to the others');
    await this.views.update((view) => {
      editMember(view, id, { alive: false });
      return {
        guards: [this.guard, { key: PREFIX.heartbeat + id, value: beat }],
        writes: [guardKey(id), loanGuardKey(id)].map((key) => ({ key, value: undefined })),
      };
    });
  }
}
