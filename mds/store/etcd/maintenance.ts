import { setTimeout as sleep } from 'node:timers/promises';
import type { EtcdEndpoints } from './endpoints.js';
import type { CommitMarkers } from './markers.js';
import type { EtcdPins } from './pins.js';
import { LAG_MS, type EtcdQuota } from './quota.js';

export interface MaintenancePeriods {
  /** History is compacted after this time or this many written bytes, whichever comes first. */
  compactMs: number;
  compactBytes: number;
  /** Idle markers are deleted after this time. It must be far longer than a commit may take. */
  sweepMs: number;
}

export const MAINTENANCE_PERIODS: MaintenancePeriods = { compactMs: 60_000, compactBytes: 32 << 20, sweepMs: 600_000 };

/** About what etcd stores with each version of a key, besides the key and its value. */
const VERSION_BYTES = 100;
const MEASURE_MS = 5000;
const DEFRAGMENT_MS = 120_000;
/** The alarm is lifted only if this fraction of the quota is free then. */
const MIN_FREE_FRACTION = 0.05;

/**
 * etcd keeps every version of every key until it is told to compact them, and stops taking writes at its quota. This
 * class compacts the history and deletes idle commit markers. Commits drive that work, so an idle store does none.
 * Each run drops only what already existed at the previous run.
 */
export class EtcdMaintenance {
  private compacted = { atMs: performance.now(), revision: '0' };
  private swept = this.compacted;
  private writtenBytes = 0;
  private measuredAtMs = -Infinity;
  private defragmentedRevision: string | undefined;
  private maintaining: Promise<void> | undefined;

  constructor(
    private readonly etcd: EtcdEndpoints,
    private readonly markers: CommitMarkers,
    private readonly pins: EtcdPins,
    private readonly quota: EtcdQuota,
    private readonly periods: MaintenancePeriods,
  ) {}

  /** Measures the free space, and reclaims some if it is low. Only the first call waits for that. */
  maintain(refused: boolean): Promise<void> {
    const first = this.measuredAtMs === -Infinity;
    const due = refused || this.quota.mayBeFull || performance.now() - this.measuredAtMs > MEASURE_MS;
    if (first) return this.measure();
    if (due) void this.measure();
    return Promise.resolve();
  }

  /** Tries to lift the alarm that etcd has just raised. A measurement that is running may have missed it. */
  async recover(): Promise<void> {
    await this.maintaining;
    await this.measure();
  }

  /** This never fails. Concurrent callers share one measurement. */
  measure(): Promise<void> {
    this.measuredAtMs = performance.now();
    this.maintaining ??= this.reclaimSpace()
      .catch(() => {
        // A later heartbeat tries again, and the heartbeat's own commit reports it if etcd is unreachable.
      })
      .finally(() => {
        this.maintaining = undefined;
      });
    return this.maintaining;
  }

  /**
   * With `compact=off` this only measures: compacting, defragmenting and the alarm are then left to etcd's operator.
   */
  private async reclaimSpace(): Promise<void> {
    const { etcd, quota } = this;
    const alarmed = await quota.measure();
    if (!alarmed && !quota.mayBeFull) return;
    const mayCompact = this.periods.compactMs !== Infinity;
    const { header } = await etcd.sendWithRetry((kv, options) => kv.range({ key: Buffer.from('\0') }, options));
    if (mayCompact) {
      await this.compact(header.revision).catch(() => {
        // Compaction fails if there has been no commit since the last one, and then there is nothing to free.
      });
    }
    await sleep(LAG_MS);
    await quota.measure();
    quota.updateFull();
    if (!mayCompact || !alarmed) return;
    // The quota counts the file's free pages too, and only defragmenting gives those back. Until then, etcd may also
    // count the pages that compaction has freed as used.
    if (this.defragmentedRevision !== header.revision) {
      await etcd.forEachNode((node) => node.maintenance.defragment({ deadline: Date.now() + DEFRAGMENT_MS }));
      this.defragmentedRevision = header.revision;
      await quota.measure();
      quota.updateFull();
    }
    if (quota.usedBytes > (1 - MIN_FREE_FRACTION) * quota.quotaBytes) return;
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

  /** Counts a commit, and starts a compaction or a sweep of markers in the background if one is due. */
  afterCommit(keys: number, bytes: number): void {
    const now = { atMs: performance.now(), revision: this.markers.revision };
    const { compactMs, compactBytes, sweepMs } = this.periods;
    this.writtenBytes += bytes + keys * VERSION_BYTES;
    this.quota.recordWrite(bytes + keys * VERSION_BYTES);
    if (now.atMs - this.compacted.atMs >= compactMs || this.writtenBytes >= compactBytes) {
      const { revision } = this.compacted;
      this.compacted = now;
      this.writtenBytes = 0;
      if (revision !== '0') {
        this.compact(revision).catch(() => {
          // Another process may have compacted further already. Otherwise the next compaction makes up for this one.
        });
      }
    }
    if (now.atMs - this.swept.atMs >= sweepMs) {
      const { revision } = this.swept;
      this.swept = now;
      if (revision !== '0') {
        this.markers.sweep(revision).catch(() => {
          // The next sweep deletes what this one has left.
        });
      }
    }
  }
}
