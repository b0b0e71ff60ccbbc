import type { EtcdEndpoints } from './endpoints.js';
import type { EtcdLanes } from './lanes.js';

export interface UpkeepPeriods {
  /** History is compacted after this time or this many written bytes, whichever comes first. */
  compactMs: number;
  compactBytes: number;
  /** Far longer than a commit may take, since its lane must outlast it. */
  sweepMs: number;
}

export const UPKEEP_PERIODS: UpkeepPeriods = { compactMs: 60_000, compactBytes: 32 << 20, sweepMs: 600_000 };

/** About what etcd stores with each version of a key, besides the key and its value. */
const VERSION_BYTES = 100;

/**
 * etcd keeps every version of every key until told otherwise, and stops at its quota. Commits drive the upkeep, so an
 * idle store has none. Each round drops what was already old in the round before.
 */
export class EtcdUpkeep {
  private compacted = { atMs: performance.now(), revision: '0' };
  private swept = this.compacted;
  private writtenBytes = 0;

  constructor(
    private readonly etcd: EtcdEndpoints,
    private readonly lanes: EtcdLanes,
    private readonly periods: UpkeepPeriods,
  ) {}

  /** Failures are dropped: another process may have compacted further, and the next round makes up for this one. */
  afterCommit(keys: number, bytes: number): void {
    const now = { atMs: performance.now(), revision: this.lanes.revision };
    const { compactMs, compactBytes, sweepMs } = this.periods;
    this.writtenBytes += bytes + keys * VERSION_BYTES;
    if (now.atMs - this.compacted.atMs >= compactMs || this.writtenBytes >= compactBytes) {
      const { revision } = this.compacted;
      this.compacted = now;
      this.writtenBytes = 0;
      if (revision !== '0') this.etcd.insist((kv, options) => kv.compact({ revision }, options)).catch(() => undefined);
    }
    if (now.atMs - this.swept.atMs >= sweepMs) {
      const { revision } = this.swept;
      this.swept = now;
      if (revision !== '0') this.lanes.sweep(revision).catch(() => undefined);
    }
  }
}
