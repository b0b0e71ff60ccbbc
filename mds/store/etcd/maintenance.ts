import { setTimeout as sleep } from 'node:timers/promises';
import type { EtcdEndpoints } from './endpoints.js';
import type { CommitMarkers } from './markers.js';
import type { EtcdPins } from './pins.js';
import { LAG_MS, type EtcdQuota } from './quota.js';

export interface MaintenancePeriods {
  /** History is compacted after this time or this many written bytes, whichever comes first. */
  compactMs: number;
  compactBytes: number;
  /** Far longer than a commit may take, since its marker must outlast it. */
  sweepMs: number;
}

export const MAINTENANCE_PERIODS: MaintenancePeriods = { compactMs: 60_000, compactBytes: 32 << 20, sweepMs: 600_000 };

/** About what etcd stores with each version of a key, besides the key and its value. */
const VERSION_BYTES = 100;
const MEASURE_MS = 5000;
const RECOVER_MS = 5000;
const DEFRAGMENT_MS = 120_000;
/** The alarm is lifted only if this part of the quota is free then. */
const MIN_FREE_FRACTION = 0.05;

/**
 * etcd keeps every version of every key until told otherwise, and stops at its quota. Commits drive the maintenance, so an
 * idle store has none. Each round drops what was already old in the round before.
 */
export class EtcdMaintenance {
  private compacted = { atMs: performance.now(), revision: '0' };
  private swept = this.compacted;
  private writtenBytes = 0;
  private measuredAtMs = -Infinity;
  private recoveredAtMs = -Infinity;
  private maintaining: Promise<void> | undefined;

  constructor(
    private readonly etcd: EtcdEndpoints,
    private readonly markers: CommitMarkers,
    private readonly pins: EtcdPins,
    private readonly quota: EtcdQuota,
    private readonly periods: MaintenancePeriods,
  ) {}

  /** Measures the room that is left, and makes more when it is short. Only the first call waits for that. */
  maintain(refused: boolean): Promise<void> {
    const first = this.measuredAtMs === -Infinity;
    const due = refused || this.quota.mayBeFull || performance.now() - this.measuredAtMs > MEASURE_MS;
    const measured = due ? this.measure() : undefined;
    return (first && measured) || Promise.resolve();
  }

  /** Never fails: the next heartbeat tries again, and says itself if etcd is away. */
  measure(): Promise<void> {
    this.measuredAtMs = performance.now();
    return (this.maintaining ??= this.reclaimSpace()
      .catch(() => undefined)
      .finally(() => (this.maintaining = undefined)));
  }

  /** The history, the file and the alarm of an etcd that others use too are its operator's. */
  private async reclaimSpace(): Promise<void> {
    const { etcd, quota } = this;
    const alarmed = await quota.measure();
    if (!alarmed && !quota.mayBeFull) return;
    const ours = this.periods.compactMs !== Infinity;
    const { header } = await etcd.sendWithRetry((kv, options) => kv.range({ key: Buffer.from('\0') }, options));
    // It fails if there has been no commit since the last time.
    if (ours) await this.compact(header.revision).catch(() => undefined);
    await sleep(LAG_MS);
    await quota.measure();
    quota.updateFull();
    if (!ours || !alarmed || performance.now() - this.recoveredAtMs < RECOVER_MS) return;
    this.recoveredAtMs = performance.now();
    if (quota.usedBytes > (1 - MIN_FREE_FRACTION) * quota.quotaBytes) return;
    // The quota counts the file's free pages too, and only defragmenting gives those back.
    await etcd.forEachNode((node) => node.maintenance.defragment({ deadline: Date.now() + DEFRAGMENT_MS }));
    await etcd.sendWithRetry(async (_kv, options, { maintenance }) => {
      const { alarms } = await maintenance.alarm({ action: 'Get' }, options);
      for (const { memberID, alarm } of alarms)
        if (String(alarm).toUpperCase() === 'NOSPACE')
          await maintenance.alarm({ action: 'Deactivate', memberID, alarm }, options);
    });
  }

  private async compact(wanted: string): Promise<void> {
    const revision = await this.pins.compactionLimit(wanted);
    await this.etcd.sendWithRetry((kv, options) => kv.compact({ revision, physical: true }, options));
  }

  /** Failures are dropped: another process may have compacted further, and the next round makes up for this one. */
  afterCommit(keys: number, bytes: number): void {
    const now = { atMs: performance.now(), revision: this.markers.revision };
    const { compactMs, compactBytes, sweepMs } = this.periods;
    this.writtenBytes += bytes + keys * VERSION_BYTES;
    this.quota.recordWrite(bytes + keys * VERSION_BYTES);
    if (now.atMs - this.compacted.atMs >= compactMs || this.writtenBytes >= compactBytes) {
      const { revision } = this.compacted;
      this.compacted = now;
      this.writtenBytes = 0;
      if (revision !== '0') this.compact(revision).catch(() => undefined);
    }
    if (now.atMs - this.swept.atMs >= sweepMs) {
      const { revision } = this.swept;
      this.swept = now;
      if (revision !== '0') this.markers.sweep(revision).catch(() => undefined);
    }
  }
}
