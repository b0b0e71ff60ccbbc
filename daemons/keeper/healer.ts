import { LRUCache } from 'lru-cache';
import { codeOf, messageOf } from '../../base/errno.js';
import type { Log } from '../../base/log.js';
import { RateLimiter } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import type { PlacedFile } from '../../client-fuse/core/io/placed-file.js';
import { labelObjects } from '../../client-fuse/core/migration/running-migration.js';
import { filesAtRisk } from '../../client-fuse/core/scan.js';
import { at } from '../../policy/assert.js';
import { healthFingerprint, serverHealthOf, type ServerHealthMap } from '../../policy/layout/redundancy.js';
import { clamp } from '../../policy/numbers.js';
import { healIfDownBeforeMs } from '../../wire/model/view.js';
import { CopyLoad } from './copy-load.js';
import { checkOpenFile } from './file-check.js';
import { healOpenFile } from './heal-file.js';

const FILES_PER_SERVER = 3;
const MAX_FILES_AT_ONCE = 64;
/** The limit of each queue. Another full scan finds the files that did not fit, once the queues are empty. */
const MAX_QUEUED = 200_000;
/** A full scan runs when the servers change, again after `RESCAN_SOON_MS`, and otherwise every `RESCAN_MS`. */
const RESCAN_SOON_MS = 5000;
const RESCAN_MS = 3600_000;
/** A file that cannot be healed is retried after a delay, which doubles with each failure. */
const MIN_BACKOFF_MS = 2000;
const MAX_BACKOFF_MS = 600_000;
/** The delay for a file that another client is migrating. */
const BUSY_RETRY_MS = 1000;
/** After a deep check, a file is left alone for this many times as long as the check took. */
const CHECK_PAUSE_FACTOR = 4;
const MAX_DELAYED_FILES = 10_000;
/** When a whole cluster starts, its data servers have this long to come up, however long they were down before. */
const START_GRACE_MS = 20_000;

interface Delay {
  untilMs: number;
  /** The length of the delay if a failure caused it, and 0 otherwise. */
  backoffMs: number;
}

/**
 * Restores the missing copies of files, starting with the files that are closest to losing data. It also does the other
 * work that a file's state asks for: finishing a migration, a deep check, and labelling.
 */
export class Healer {
  /** The inode numbers of the files that wait. The index is the urgency, and 0 is the most urgent. */
  private readonly queues: Set<number>[] = [];
  private readonly active = new Set<number>();
  /** By inode number. */
  private readonly delays = new LRUCache<number, Delay>({ max: MAX_DELAYED_FILES });
  private readonly load: CopyLoad;
  private readonly rateLimiter: RateLimiter;
  private readonly startedAtMs = performance.now();
  /** Identifies the health of the servers at the last scan. */
  private scannedFingerprint = '';
  private fullScanDueMs = 0;
  private overflowed = false;

  constructor(
    private readonly client: Client,
    private readonly log: Log,
    private readonly signal: AbortSignal,
  ) {
    const { link } = client.session;
    this.load = new CopyLoad(link);
    this.rateLimiter = new RateLimiter(() => link.view.settings.healBytesPerSecond);
  }

  /** Queues the files that need work, and starts on them. It does not wait for the work to finish. */
  async scan(): Promise<void> {
    const fingerprint = healthFingerprint(this.serverHealth());
    const serversChanged = fingerprint !== this.scannedFingerprint;
    const canTakeOverflow = this.overflowed && this.queues.every(({ size }) => size === 0);
    const isFullScan = serversChanged || performance.now() > this.fullScanDueMs || canTakeOverflow;
    if (isFullScan) this.overflowed = false;
    // What has failed may work with the servers as they are now.
    if (serversChanged) this.delays.clear();
    const files = filesAtRisk(this.client.session.link, isFullScan ? 'all' : 'unsettled', /* askServers */ false);
    for await (const { ino, urgency } of files) {
      if (urgency !== null) this.enqueue(ino, urgency);
    }
    if (isFullScan) this.fullScanDueMs = performance.now() + (serversChanged ? RESCAN_SOON_MS : RESCAN_MS);
    this.scannedFingerprint = fingerprint;
    this.startMore();
  }

  private serverHealth(): ServerHealthMap {
    const { view } = this.client.session.link;
    const graceMs = Math.min(START_GRACE_MS, 1000 * view.settings.healAfterSeconds);
    const inGracePeriod = performance.now() - this.startedAtMs < graceMs;
    return serverHealthOf(view.dataServers, inGracePeriod ? -Infinity : healIfDownBeforeMs(view));
  }

  private enqueue(ino: number, urgency: number): void {
    while (this.queues.length <= urgency) this.queues.push(new Set());
    const queue = at(this.queues, urgency);
    if (queue.has(ino)) return;
    for (const other of this.queues) other.delete(ino);
    if (queue.size < MAX_QUEUED) queue.add(ino);
    else this.overflowed = true;
  }

  private startMore(): void {
    const liveServers = this.client.session.link.view.dataServers.filter(({ alive }) => alive).length;
    const maxActive = Math.min(MAX_FILES_AT_ONCE, FILES_PER_SERVER * liveServers);
    for (const [urgency, queue] of this.queues.entries()) {
      for (const ino of queue) {
        if (this.active.size >= maxActive || this.signal.aborted) return;
        if (this.active.has(ino) || this.isDelayed(ino)) continue;
        queue.delete(ino);
        this.active.add(ino);
        void this.healOrRequeue(ino, urgency).finally(() => {
          this.active.delete(ino);
          this.startMore();
        });
      }
    }
  }

  private async healOrRequeue(ino: number, urgency: number): Promise<void> {
    const { client, signal } = this;
    // Tiering uses the same client, and may be migrating the file off a full SSD.
    if (client.files.get(ino)?.placed.state.move?.mover === client.session.name) return;
    try {
      await client.files.withPlaced(ino, (file) => this.heal(file));
    } catch (error) {
      // There is nothing left to do if the file has been deleted, or the keeper is stopping.
      if (codeOf(error) === 'ESTALE' || signal.aborted) return;
      const isBusy = codeOf(error) === 'EBUSY';
      if (isBusy) this.delay(ino, BUSY_RETRY_MS);
      else this.backOff(ino);
      this.enqueue(ino, urgency);
      if (isBusy) return;
      const path = await client.session.pathOf(ino);
      this.log.warn({ path, reason: messageOf(error) }, 'cannot heal or migrate a file');
    }
  }

  private async heal(file: PlacedFile): Promise<void> {
    const { client, signal, load } = this;
    const pace = (bytes: number): Promise<void> => this.rateLimiter.throttle(bytes, signal);
    const options = { serverHealth: () => this.serverHealth(), load, pace, signal };
    const { stuck } = await healOpenFile(file, options).catch(async (error: unknown) => {
      if (codeOf(error) === 'EBADMSG') await client.session.call('requestCheck', { ino: file.ino });
      await file.refresh();
      if (!this.shouldCheck(file)) throw error;
      // The check below records the damage that stopped the healing, which is then tried again.
      return { stuck: [] };
    });
    if (this.shouldCheck(file)) {
      const startMs = performance.now();
      const damage = await checkOpenFile(file, { repair: true, deep: true, pace });
      for (const { kind, detail, handled } of damage) {
        const path = await client.session.pathOf(file.ino);
        if (kind !== 'stale-copy')
          this.log.error({ path, kind, reason: detail, repaired: handled }, 'a check has found damage');
      }
      await healOpenFile(file, options);
      // A program that keeps writing to a damaged file keeps requesting checks.
      this.delay(file.ino, CHECK_PAUSE_FACTOR * (performance.now() - startMs));
    } else if (stuck.length > 0) {
      this.backOff(file.ino);
    }
    if (file.state.labelDue) await labelObjects(file);
  }

  /** Whether a deep check is due, and none of the servers that it must read from is down. */
  private shouldCheck({ state }: PlacedFile): boolean {
    return (
      state.checkDue &&
      state.layout.objects.every(
        ({ server, stale, written }) => stale || !written || !this.client.servers.isDown(server),
      )
    );
  }

  private isDelayed(ino: number): boolean {
    const delay = this.delays.get(ino);
    return delay !== undefined && performance.now() < delay.untilMs;
  }

  /** Leaves a file alone for a fixed time, and resets its backoff. */
  private delay(ino: number, delayMs: number): void {
    this.delays.set(ino, { untilMs: performance.now() + delayMs, backoffMs: 0 });
  }

  private backOff(ino: number): void {
    const lastMs = this.delays.get(ino)?.backoffMs ?? 0;
    const backoffMs = clamp(2 * lastMs, MIN_BACKOFF_MS, MAX_BACKOFF_MS);
    this.delays.set(ino, { untilMs: performance.now() + backoffMs, backoffMs });
  }
}
