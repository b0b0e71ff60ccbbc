import { BACKGROUND_WEIGHT, DEFAULT_WEIGHT } from '../../policy/dam/allocation.js';
import { FairQueue } from '../../policy/dam/fair-queue.js';
import { BACKGROUND_UID } from '../../wire/calls/data.js';

/** While users take turns, whoever comes next waits for all that has been let in, so that is kept short. */
const SHARED_DEPTH_SECONDS = 0.002;
const SHARED_FOR_MS = 1000;

/**
 * DAM's queue in front of the device. It lets in only as much work as keeps the device busy, because what the
 * kernel has been given is served in the kernel's order.
 */
export class Scheduler {
  private readonly queue = new FairQueue<() => void>();
  private running = 0;
  private runningSeconds = 0;
  private last = { uid: BACKGROUND_UID, atMs: -Infinity };
  private sharedUntilMs = 0;

  /** Up to `depth` jobs are let in: two at any cost, and more while less than `depthSeconds` is under way. */
  constructor(
    private readonly depth: number,
    private readonly depthSeconds: number,
  ) {
    this.setWeights([]);
  }

  /** Null serves in order of arrival. */
  setWeights(weights: readonly (readonly [number, number])[] | null): void {
    this.queue.enabled = weights !== null;
    this.queue.setWeights(new Map([...(weights ?? []), [BACKGROUND_UID, BACKGROUND_WEIGHT]]), DEFAULT_WEIGHT);
  }

  run<T>(uid: number, costSeconds: number, work: () => Promise<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const finish = (): void => {
        this.runningSeconds = --this.running === 0 ? 0 : this.runningSeconds - costSeconds;
        this.dispatch();
      };
      this.noteUser(uid);
      this.queue.push(uid, costSeconds, () => {
        this.running++;
        this.runningSeconds += costSeconds;
        void work().then(resolve, reject).then(finish);
      });
      this.dispatch();
    });
  }

  private noteUser(uid: number): void {
    if (uid === BACKGROUND_UID) return;
    const atMs = performance.now();
    if (uid !== this.last.uid && atMs - this.last.atMs < SHARED_FOR_MS) this.sharedUntilMs = atMs + SHARED_FOR_MS;
    this.last = { uid, atMs };
  }

  private get hasRoom(): boolean {
    if (this.running >= this.depth) return false;
    if (this.queue.enabled && performance.now() < this.sharedUntilMs) return this.runningSeconds < SHARED_DEPTH_SECONDS;
    return this.running < 2 || this.runningSeconds < this.depthSeconds;
  }

  private dispatch(): void {
    while (this.queue.size > 0 && this.hasRoom) this.queue.shift()?.();
  }
}
