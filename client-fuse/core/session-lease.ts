/**
 * A point in time on both the monotonic clock and the wall clock. Neither is safe alone: the monotonic clock stops
 * while the machine is suspended, and the wall clock can be set back.
 */
export class Timestamp {
  private readonly monotonicMs = performance.now();
  private readonly wallMs = Date.now();

  get ageMs(): number {
    return Math.max(performance.now() - this.monotonicMs, Date.now() - this.wallMs);
  }
}

/**
 * The client's own estimate of its lease. The estimate runs from the moment before a renewal was sent, so it always
 * expires before the lease does on the servers.
 */
export class SessionLease {
  private termCount = 0;
  private lastRenewal: Timestamp | undefined;

  constructor(readonly lengthMs: () => number) {}

  /**
   * Identifies a stretch of time in which the lease has certainly run without a gap. The term is undefined while the
   * lease may have expired, and has a new value after that.
   */
  get term(): number | undefined {
    return this.lastRenewal && this.lastRenewal.ageMs < this.lengthMs() ? this.termCount : undefined;
  }

  /** Records that every metadata server has answered a renewal that was sent at `sentAt`. */
  extend(sentAt: Timestamp): void {
    if (this.term === undefined) this.termCount++;
    this.lastRenewal = sentAt;
  }
}
