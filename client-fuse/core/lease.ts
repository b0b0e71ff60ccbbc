/** A time on both clocks. The monotonic one stands still while the machine is suspended, and the other can be set back. */
export class Timestamp {
  private readonly monotonicMs = performance.now();
  private readonly wallMs = Date.now();

  get ageMs(): number {
    return Math.max(performance.now() - this.monotonicMs, Date.now() - this.wallMs);
  }
}

/** What a client can tell of its own lease. It counts from before it asked, so the servers' count never ends first. */
export class Lease {
  private gaps = 0;
  private renewed: Timestamp | undefined;

  constructor(readonly lengthMs: () => number) {}

  /** Stays the same for as long as the lease has surely been running. Undefined while it may have ended. */
  get term(): number | undefined {
    return this.renewed && this.renewed.ageMs < this.lengthMs() ? this.gaps : undefined;
  }

  /** Every metadata server has answered a renewal that was sent at `asked`. */
  extend(asked: Timestamp): void {
    if (this.term === undefined) this.gaps++;
    this.renewed = asked;
  }
}
