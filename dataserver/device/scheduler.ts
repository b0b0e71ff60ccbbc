import { required } from '../../policy/assert.js';
import { BACKGROUND_WEIGHT, DEFAULT_WEIGHT } from '../../policy/dam/allocation.js';
import { FairQueue } from '../../policy/dam/fair-queue.js';
import { BACKGROUND_UID } from '../../wire/calls/data.js';

/**
 * A new request waits for all the work already dispatched. While several users share the device, that is kept short.
 */
const SHARED_DEPTH_SECONDS = 0.002;
/** The device counts as shared for this long after requests of two users have arrived within this time. */
const SHARED_FOR_MS = 1000;
/** On a device that is not shared, this many jobs may run whatever they cost, so that it is never idle between two. */
const MIN_DEPTH = 2;

/**
 * DAM's fair queue in front of the device. It dispatches only enough work to keep the device busy, because the kernel
 * serves what it has been given in its own order.
 */
export class Scheduler {
  private readonly queue = new FairQueue<() => void>();
  private running = 0;
  private runningSeconds = 0;
  private last = { uid: BACKGROUND_UID, atMs: -Infinity };
  private sharedUntilMs = 0;

  /**
   * At most `depth` jobs run at once. Beyond `MIN_DEPTH`, a job starts only while the others cost under `depthSeconds`.
   */
  constructor(
    private readonly depth: number,
    private readonly depthSeconds: number,
  ) {
    this.setWeights([]);
  }

  /** Sets each uid's weight. With null, requests are served in order of arrival. */
  setWeights(weights: readonly (readonly [number, number])[] | null): void {
    this.queue.enabled = weights !== null;
    this.queue.setWeights(new Map([...(weights ?? []), [BACKGROUND_UID, BACKGROUND_WEIGHT]]), DEFAULT_WEIGHT);
  }

  run<T>(uid: number, costSeconds: number, work: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const finish = (): void => {
        this.running--;
        // Resetting to 0 when idle keeps rounding errors from adding up.
        this.runningSeconds = this.running === 0 ? 0 : this.runningSeconds - costSeconds;
        this.dispatch();
      };
      this.recordArrival(uid);
      this.queue.push(uid, costSeconds, () => {
        this.running++;
        this.runningSeconds += costSeconds;
        void work().then(resolve, reject).then(finish);
      });
      this.dispatch();
    });
  }

  private recordArrival(uid: number): void {
    if (uid === BACKGROUND_UID) return;
    const atMs = performance.now();
    if (uid !== this.last.uid && atMs - this.last.atMs < SHARED_FOR_MS) this.sharedUntilMs = atMs + SHARED_FOR_MS;
    this.last = { uid, atMs };
  }

  private get canDispatch(): boolean {
    if (this.running >= this.depth) return false;
    if (this.queue.enabled && performance.now() < this.sharedUntilMs) return this.runningSeconds < SHARED_DEPTH_SECONDS;
    return this.running < MIN_DEPTH || this.runningSeconds < this.depthSeconds;
  }

  private dispatch(): void {
    while (this.queue.size > 0 && this.canDispatch) {
      const start = required(this.queue.shift(), 'the next queued job');
      start();
    }
  }
}
