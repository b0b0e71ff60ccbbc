import { Heap } from './heap.js';

interface Request<T> {
  item: T;
  costSeconds: number;
  arrival: number;
  next?: Request<T>;
}

/** One user's waiting requests, oldest first. */
interface Flow<T> {
  /** The virtual time at which the first request starts; for an idle user, at which its last one finished. */
  tag: number;
  /** In (0, 1]: relative to the largest weight, so that virtual time is in seconds whatever the weights' unit. */
  weight: number;
  first?: Request<T>;
  last?: Request<T>;
  servedSinceSweep: boolean;
}

const SWEEP_EVERY_SHIFTS = 1024;
/** A weight of 0 would mean never; this means last. */
const MIN_RELATIVE_WEIGHT = 1e-6;

/**
 * Start-time fair queueing: users with requests waiting get device time in proportion to their weights. It never holds
 * a request back, and is first in, first out within a user. An operation takes O(log users).
 */
export class FairQueue<T> {
  readonly #flows = new Map<number, Flow<T>>();
  readonly #waiting = new Heap<Flow<T>>((a, b) =>
    this.#enabled && a.tag !== b.tag ? a.tag < b.tag : (a.first?.arrival ?? 0) < (b.first?.arrival ?? 0),
  );
  #weightOf: (user: number) => number = () => 1;
  #enabled = true;
  #size = 0;
  #arrivals = 0;
  #shiftsUntilSweep = SWEEP_EVERY_SHIFTS;
  #virtualTime = 0;
  #latestFinish = 0;

  /**
   * @param creditSeconds How far a user may lag behind and still catch up. A synchronous process has nothing queued
   * while it thinks; without credit it would lose that turn to a user who always has.
   */
  constructor(private readonly creditSeconds = 0.1) {}

  get size(): number {
    return this.#size;
  }

  /** How many users are remembered, idle ones included. */
  get users(): number {
    return this.#flows.size;
  }

  /** When false, requests leave in order of arrival. It may change while requests wait. */
  get enabled(): boolean {
    return this.#enabled;
  }

  set enabled(enabled: boolean) {
    if (enabled === this.#enabled) return;
    this.#enabled = enabled;
    this.#waiting.reorder();
  }

  /** Only ratios matter. The new weights also apply to requests that already wait. */
  setWeights(weights: ReadonlyMap<number, number>, defaultWeight: number): void {
    let largest = Number.MIN_VALUE;
    for (const weight of [defaultWeight, ...weights.values()]) {
      if (!(weight >= 0 && weight < Infinity)) throw new RangeError(`A weight is ${weight}, not 0 or more.`);
      largest = Math.max(largest, weight);
    }
    const copy = new Map(weights);
    this.#weightOf = (user) => Math.max(MIN_RELATIVE_WEIGHT, (copy.get(user) ?? defaultWeight) / largest);
    this.#latestFinish = this.#virtualTime;
    for (const [user, flow] of this.#flows) {
      // A debt run up under a tiny weight must not outlast that weight.
      const weight = this.#weightOf(user);
      const debt = flow.tag - this.#virtualTime;
      if (debt > 0) flow.tag = this.#virtualTime + (debt * flow.weight) / weight;
      flow.weight = weight;
      this.#latestFinish = Math.max(this.#latestFinish, flow.tag);
    }
    this.#waiting.reorder();
  }

  push(user: number, costSeconds: number, item: T): void {
    if (!(costSeconds >= 0 && costSeconds < Infinity)) throw new RangeError(`A cost is ${costSeconds}, not 0 or more.`);
    let flow = this.#flows.get(user);
    if (!flow) this.#flows.set(user, (flow = { tag: -Infinity, weight: this.#weightOf(user), servedSinceSweep: true }));
    const request: Request<T> = { item, costSeconds, arrival: this.#arrivals++ };
    this.#size++;
    if (flow.last) {
      flow.last = flow.last.next = request;
      return;
    }
    flow.first = flow.last = request;
    flow.tag = Math.max(flow.tag, this.#virtualTime - this.creditSeconds);
    this.#waiting.push(flow);
  }

  shift(): T | undefined {
    const flow = this.#waiting.pop();
    const request = flow?.first;
    if (!flow || !request) return undefined;
    this.#size--;
    if (this.#enabled) this.#charge(flow, request.costSeconds);
    flow.servedSinceSweep = true;
    flow.first = request.next;
    if (flow.first) this.#waiting.push(flow);
    else flow.last = undefined;
    if (--this.#shiftsUntilSweep === 0) this.#forgetIdleUsers();
    return request.item;
  }

  #charge(flow: Flow<T>, costSeconds: number): void {
    this.#virtualTime = Math.max(this.#virtualTime, flow.tag);
    flow.tag += costSeconds / flow.weight;
    this.#latestFinish = Math.max(this.#latestFinish, flow.tag);
    if (this.#size > 0) return;
    // Nobody is waiting, so nobody is owed more than the credit.
    this.#virtualTime = this.#latestFinish;
    // Tiny weights drive virtual time up fast; start again before a cost is lost in rounding.
    if (this.#virtualTime > 1e6) {
      this.#flows.clear();
      this.#virtualTime = this.#latestFinish = 0;
    }
  }

  #forgetIdleUsers(): void {
    for (const [user, flow] of this.#flows) {
      if (!flow.first && !flow.servedSinceSweep) this.#flows.delete(user);
      flow.servedSinceSweep = false;
    }
    this.#shiftsUntilSweep = Math.max(SWEEP_EVERY_SHIFTS, Math.ceil(this.#flows.size / 4));
  }
}
