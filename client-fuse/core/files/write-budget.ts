import { Slots } from '../../../base/slots.js';
import { Budget } from '../io/budget.js';

/** While a writer waits, we look this often for writes that a silent server holds up. */
const CHECK_MS = 100;
/** The stuck writes of all users may hold this multiple of the limit. Any more stay in the ordinary budget. */
const MAX_STUCK_LIMITS = 2;

/** A write that holds memory until its servers have it. */
export interface ChargedWrite {
  readonly uid: number;
  readonly chargeBytes: number;
  /** Resolves when the write has been stored or has failed. */
  readonly done: Promise<void>;
  /** Belongs to the budget. It is -1 while the write counts as stuck. */
  budgetSlot: number;
  /** Whether one of its servers is down, unreachable or unresponsive. */
  isStuck(): boolean;
}

/**
 * Limits the memory of write-behind. Writes to a silent server are charged to a second budget of the same size, so that
 * they hold up only the programs that make more of them.
 */
export class WriteBudget {
  private readonly ordinary: Budget;
  private readonly stuck: Budget;
  /** The writes that are charged to `ordinary`. */
  private readonly flowing = new Slots<ChargedWrite>();
  private stuckBytes = 0;
  private timer: NodeJS.Timeout | undefined;

  constructor(private readonly limitBytes: () => number) {
    this.ordinary = new Budget(limitBytes);
    this.stuck = new Budget(limitBytes);
  }

  /** Returns a promise only if the writer must wait before it goes on. */
  charge(write: ChargedWrite): Promise<void> | undefined {
    if (this.stuckBytes > 0 && write.isStuck()) {
      const wait = this.chargeAsStuck(write);
      // This write may get through long before the others, as when it has another copy.
      return wait && Promise.race([wait, write.done]);
    }
    write.budgetSlot = this.flowing.add(write);
    const wait = this.ordinary.overdraw(write.uid, write.chargeBytes);
    if (wait) this.timer ??= setInterval(() => this.moveStuckWrites(), CHECK_MS).unref();
    return wait;
  }

  release(write: ChargedWrite): void {
    if (write.budgetSlot >= 0 && this.flowing.take(write.budgetSlot))
      return this.ordinary.release(write.uid, write.chargeBytes);
    this.stuckBytes -= write.chargeBytes;
    this.stuck.release(write.uid, write.chargeBytes);
  }

  private chargeAsStuck(write: ChargedWrite): Promise<void> | undefined {
    write.budgetSlot = -1;
    this.stuckBytes += write.chargeBytes;
    return this.stuck.overdraw(write.uid, write.chargeBytes);
  }

  private moveStuckWrites(): void {
    for (const write of this.flowing.values()) {
      if (this.stuckBytes >= MAX_STUCK_LIMITS * this.limitBytes()) break;
      if (!write.isStuck()) continue;
      this.release(write);
      // Its writer waits at the next write.
      void this.chargeAsStuck(write);
    }
    if (this.ordinary.hasWaiters) return;
    clearInterval(this.timer);
    this.timer = undefined;
  }
}
