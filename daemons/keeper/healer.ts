import { LRUCache } from 'lru-cache';
import { codeOf, messageOf } from '../../base/errno.js';
import type { Log } from '../../base/log.js';
import { RateLimiter } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import type { PlacedFile } from '../../client-fuse/core/io/placed-file.js';
import { labelObjects } from '../../client-fuse/core/migration/running-migration.js';
import { filesAtRisk } from '../../client-fuse/core/scan.js';
import { healthFingerprint, serverHealthOf, type ServerHealthMap } from '../../policy/redundancy.js';
import { healIfDownBeforeMs } from '../../wire/model/view.js';
import { CopyLoad } from './copy-load.js';
import { checkOpenFile } from './file-check.js';
import { healOpenFile } from './heal-file.js';

const FILES_PER_SERVER = 3;
const MAX_FILES_AT_ONCE = 64;
/** More are found again by another scan, once these are done. */
const MAX_QUEUED = 200_000;
/** All files are looked at when the servers change, again soon after that, and otherwise at this period. */
const [RESCAN_SOON_MS, RESCAN_MS] = [5000, 3600_000];
/** A file that failed, or that has just been read whole, rests for the first time, or for longer if that goes on. */
const [FIRST_REST_MS, LONGEST_REST_MS] = [2000, 600_000];
/** When a whole cluster starts, its data servers have this long to come up, however long they were down before. */
const START_GRACE_MS = 20_000;

/** Brings the files that are short of copies back to full strength, the most endangered first. */
export class Healer {
  /** Inode numbers, by urgency. */
  private readonly queues: Set<number>[] = [];
  private readonly active = new Set<number>();
  private readonly resting = new LRUCache<number, { untilMs: number; restMs: number }>({ max: 10_000 });
  private readonly load: CopyLoad;
  private readonly pacer: RateLimiter;
  private readonly startedAtMs = performance.now();
  private scanned = '';
  private scanDueMs = 0;
  private overflowed = false;

  constructor(
    private readonly client: Client,
    private readonly log: Log,
    private readonly signal: AbortSignal,
  ) {
    const { link } = client.session;
    this.load = new CopyLoad(link);
    this.pacer = new RateLimiter(() => link.view.settings.healBytesPerSecond);
  }

  /** Finds what there is to do, and starts on it. It does not wait for that. */
  async scan(): Promise<void> {
    const fingerprint = healthFingerprint(this.holders());
    const changed = fingerprint !== this.scanned;
    const all =
      changed || performance.now() > this.scanDueMs || (this.overflowed && this.queues.every(({ size }) => size === 0));
    if (all) this.overflowed = false;
    // What has failed may work with the servers as they are now.
    if (changed) this.resting.clear();
    for await (const { ino, urgency } of filesAtRisk(this.client.session.link, all ? 'all' : 'unsettled', false)) {
      if (urgency !== null) this.enqueue(ino, urgency);
    }
    if (all) this.scanDueMs = performance.now() + (changed ? RESCAN_SOON_MS : RESCAN_MS);
    this.scanned = fingerprint;
    this.startMore();
  }

  private readonly holders = (): ServerHealthMap => {
    const { view } = this.client.session.link;
    const starting =
      performance.now() - this.startedAtMs < Math.min(START_GRACE_MS, 1000 * view.settings.healAfterSeconds);
    return serverHealthOf(view.dataServers, starting ? -Infinity : healIfDownBeforeMs(view));
  };

  private enqueue(ino: number, urgency: number): void {
    while (this.queues.length <= urgency) this.queues.push(new Set());
    const queue = this.queues[urgency] as Set<number>;
    if (queue.has(ino)) return;
    for (const other of this.queues) other.delete(ino);
    if (queue.size < MAX_QUEUED) queue.add(ino);
    else this.overflowed = true;
  }

  private startMore(): void {
    const servers = this.client.session.link.view.dataServers.filter(({ alive }) => alive).length;
    const atOnce = Math.min(MAX_FILES_AT_ONCE, FILES_PER_SERVER * servers);
    for (const queue of this.queues) {
      for (const ino of queue) {
        if (this.active.size >= atOnce || this.signal.aborted) return;
        if (this.active.has(ino) || performance.now() < (this.resting.get(ino)?.untilMs ?? 0)) continue;
        queue.delete(ino);
        this.active.add(ino);
        void this.heal(ino, this.queues.indexOf(queue)).finally(() => {
          this.active.delete(ino);
          this.startMore();
        });
      }
    }
  }

  private async heal(ino: number, urgency: number): Promise<void> {
    const { client, signal } = this;
    // The keeper may be moving it off a full SSD.
    if (client.files.get(ino)?.placed.state.move?.mover === client.session.name) return;
    try {
      await client.files.withOpen(ino, false, ({ placed }) => this.healOpen(placed));
    } catch (error) {
      if (codeOf(error) === 'ESTALE' || signal.aborted) return;
      const busy = codeOf(error) === 'EBUSY';
      this.rest(ino, busy ? 0 : FIRST_REST_MS);
      this.enqueue(ino, urgency);
      if (!busy)
        this.log.warn(
          { path: await client.session.pathOf(ino), reason: messageOf(error) },
          'cannot repair or move a file',
        );
    }
  }

  private async healOpen(file: PlacedFile): Promise<void> {
    const { client, signal, holders, load } = this;
    const pace = (bytes: number): Promise<void> => this.pacer.throttle(bytes, signal);
    const { stuck } = await healOpenFile(file, { holders, load, pace, signal }).catch(async (error: unknown) => {
      // Damage that stops a repair is for the check to record. The repair is tried again after that.
      if (codeOf(error) === 'EBADMSG') await client.session.call('requestCheck', { ino: file.ino });
      await file.refresh();
      if (!file.state.checkDue || !this.canCheck(file)) throw error;
      return { stuck: [] };
    });
    if (file.state.checkDue && this.canCheck(file)) {
      const startMs = performance.now();
      for (const { kind, detail, handled } of await checkOpenFile(file, { repair: true, deep: true, pace })) {
        const path = await client.session.pathOf(file.ino);
        if (kind !== 'stale-copy')
          this.log.error({ path, kind, reason: detail, repaired: handled }, 'a check has found damage');
      }
      await healOpenFile(file, { holders, load, pace, signal });
      // A damaged file that is being written asks for a check again and again.
      this.resting.set(file.ino, { untilMs: performance.now() + 4 * (performance.now() - startMs), restMs: 0 });
    } else if (stuck.length > 0) this.rest(file.ino, FIRST_REST_MS);
    if (file.state.labelDue) await labelObjects(file);
  }

  private canCheck({ state }: PlacedFile): boolean {
    return state.layout.objects.every(
      ({ server, stale, written }) => stale || !written || !this.client.servers.isDown(server),
    );
  }

  /** With a `firstMs` of 0, the rest does not grow. */
  private rest(ino: number, firstMs: number): void {
    const restMs =
      firstMs === 0 ? 0 : Math.min(LONGEST_REST_MS, Math.max(firstMs, 2 * (this.resting.get(ino)?.restMs ?? 0)));
    this.resting.set(ino, { untilMs: performance.now() + Math.max(restMs, FIRST_REST_MS / 2), restMs });
  }
}
