import type { Log } from '../../wire/base/log.js';
import { FsError } from '../../wire/errno.js';
import { findMember, type Member } from '../../wire/model/view.js';
import { fenceKey, loansKey, PREFIX } from '../keys.js';
import { Lender } from '../records/lender.js';
import { allUnder } from '../records/scan.js';
import type { Fence, Store } from '../store/contract.js';
import { editMember } from './reconcile.js';
import type { ViewRecord } from './view-record.js';

export const BEAT_MS = 500;
/** A server whose beat stands still for this long is put out. It stops serving a little earlier, by its own clock. */
export const LEASE_MS = 2500;
const CLOCK_MARGIN_MS = 100;
/** In a larger cluster the delegate watches everyone, and the others only the delegate. */
const MAX_WATCHED_BY_ALL = 16;

export type Self = Pick<Member, 'id' | 'host' | 'port' | 'machine' | 'emulated'>;

/** Takes a new incarnation, which fences off the last. */
export async function join(self: Self, views: ViewRecord, networked: boolean): Promise<number> {
  let incarnation = 0;
  await views.update((view) => {
    const stranger = view.members.find(({ id, alive, machine }) => id !== self.id && alive && machine !== self.machine);
    // A member that returns under another machine's name has moved with the whole cluster.
    if (stranger && !networked && !findMember(view, self.id)) {
      const reason = `${stranger.id} is on ${stranger.machine}, and SQLite's locks do not reach other hosts`;
      throw new FsError('EREFUSED', `${reason}; use an etcd or PostgreSQL store`);
    }
    // A power cut may turn the epoch back, but not the clock.
    incarnation = Math.max(view.epoch + 1, Date.now());
    const started = { ...self, incarnation, alive: true, releasedEpoch: view.epoch + 1 };
    if (findMember(view, self.id)) editMember(view, self.id, started);
    else view.members.push({ ...started, duty: 'active' });
    const write = (key: string, text: string): Fence => ({ key, value: Buffer.from(text) });
    return {
      writes: [
        write(fenceKey(self.id), String(incarnation)),
        write(loansKey(self.id), Lender.fence(incarnation)),
        write(PREFIX.beat + self.id, `${incarnation}.0`),
      ],
    };
  });
  return incarnation;
}

/** Shows that this incarnation lives, and puts out the servers that have stopped doing so. */
export class Heartbeat {
  readonly fence: Fence;
  private readonly seen = new Map<string, { beat: Buffer | undefined; sinceMs: number }>();
  private beats = 0;
  private lookedAtMs = 0;

  constructor(
    private readonly self: { id: string; incarnation: number },
    private readonly store: Store,
    private readonly views: ViewRecord,
    private readonly log: Log,
  ) {
    this.fence = { key: fenceKey(self.id), value: Buffer.from(String(self.incarnation)) };
  }

  /** Returns the end of the new lease, or undefined if this incarnation has been put out. */
  async beat(): Promise<number | undefined> {
    const sentMs = performance.now();
    const beat = { key: PREFIX.beat + this.self.id, value: Buffer.from(`${this.self.incarnation}.${++this.beats}`) };
    if (!(await this.store.commit([this.fence], [beat]))) return undefined;
    await this.views.refresh();
    return sentMs + LEASE_MS - CLOCK_MARGIN_MS;
  }

  async putOutTheSilent(): Promise<void> {
    const { members, delegate } = this.views.current;
    const watchesAll = delegate === this.self.id || members.length <= MAX_WATCHED_BY_ALL;
    const watched = members.filter(({ id, alive }) => alive && id !== this.self.id && (watchesAll || id === delegate));
    if (watched.length === 0) return;
    const beats = watchesAll
      ? await allUnder(this.store, PREFIX.beat)
      : [{ key: PREFIX.beat + delegate, value: await this.store.get(PREFIX.beat + delegate) }];
    const nowMs = performance.now();
    // If we could not look for a while, the store was probably away for the others too.
    if (nowMs - this.lookedAtMs > LEASE_MS - BEAT_MS) this.seen.clear();
    this.lookedAtMs = nowMs;
    for (const { id } of watched) {
      const beat = beats.find(({ key }) => key === PREFIX.beat + id)?.value;
      const last = this.seen.get(id);
      if (!last || String(last.beat) !== String(beat)) this.seen.set(id, { beat, sinceMs: nowMs });
      else if (nowMs - last.sinceMs >= LEASE_MS) await this.putOut(id, beat);
    }
  }

  private async putOut(id: string, beat: Buffer | undefined): Promise<void> {
    this.log.warn({ member: id }, 'a metadata server has stopped beating; its file sets go to the others');
    await this.views.update((view) => {
      editMember(view, id, { alive: false });
      return {
        fences: [this.fence, { key: PREFIX.beat + id, value: beat }],
        writes: [fenceKey(id), loansKey(id)].map((key) => ({ key, value: undefined })),
      };
    });
  }
}
