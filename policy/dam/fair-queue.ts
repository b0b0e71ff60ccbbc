// The queue with which a data server shares its device among users, by the weights from allocation.ts.

import TinyQueue from 'tinyqueue';
import { required } from '../assert.js';

interface QueuedRequest<T> {
  item: T;
  costSeconds: number;
  /** The request's position in the order of arrival, over all users. */
  arrival: number;
  next?: QueuedRequest<T>;
}

/** One user's waiting requests, as a linked list with the oldest first. */
interface Flow<T> {
  /** The virtual time at which the first request starts. For an idle user, it is when the last request finished. */
  tag: number;
  /** The weight relative to the largest one, in (0, 1]. Virtual time is thus in seconds, whatever the weights' unit. */
  weight: number;
  first?: QueuedRequest<T>;
  last?: QueuedRequest<T>;
  servedSinceSweep: boolean;
}

/** Idle users are swept out after at least this many calls of `shift`. */
const SWEEP_EVERY_SHIFTS = 1024;
/** With many users, sweeps are spaced out so that they visit about this many users for each call of `shift`. */
const SWEPT_USERS_PER_SHIFT = 4;
/** Weights are raised to at least this, so that a user with a weight of 0 is served last rather than never. */
const MIN_RELATIVE_WEIGHT = 1e-6;
/** Tiny weights drive virtual time up fast. Beyond this value it is reset, before small costs are lost in rounding. */
const MAX_VIRTUAL_SECONDS = 1e6;

function firstRequestOf<T>(flow: Flow<T>): QueuedRequest<T> {
  return required(flow.first, 'the first request of a waiting user');
}

/**
 * Start-time fair queueing: users who have requests waiting get device time in proportion to their weights. The queue
 * never leaves the device idle, and one user's requests leave in the order of arrival. An operation takes O(log users).
 */
export class FairQueue<T> {
  readonly #flows = new Map<number, Flow<T>>();
  /** The flows that have requests, with the next to be served on top. */
  #waiting = this.#heapOf([]);
  #weightOf: (user: number) => number = () => 1;
  #enabled = true;
  #size = 0;
  #arrivals = 0;
  #shiftsUntilSweep = SWEEP_EVERY_SHIFTS;
  #virtualTime = 0;
  #latestFinish = 0;

  /**
   * @param creditSeconds How far a user may lag behind and still catch up. A synchronous process has nothing queued
   * between its requests. Without credit, it would lose those turns to a user who always has requests queued.
   */
  constructor(private readonly creditSeconds = 0.1) {}

  get size(): number {
    return this.#size;
  }

  /** How many users are remembered, idle ones included. */
  get users(): number {
    return this.#flows.size;
  }

  /** When this is false, all requests leave in the order of arrival. It may be changed while requests wait. */
  get enabled(): boolean {
    return this.#enabled;
  }

  set enabled(enabled: boolean) {
    if (enabled === this.#enabled) return;
    this.#enabled = enabled;
    this.#rebuildHeap();
  }

  /** Only the ratios of the weights matter. The new weights also apply to requests that are already waiting. */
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
      // A user's debt is rescaled to the new weight. Otherwise a debt from a tiny weight would last almost for ever.
      const weight = this.#weightOf(user);
      const debt = flow.tag - this.#virtualTime;
      if (debt > 0) flow.tag = this.#virtualTime + (debt * flow.weight) / weight;
      flow.weight = weight;
      this.#latestFinish = Math.max(this.#latestFinish, flow.tag);
    }
    this.#rebuildHeap();
  }

  push(user: number, costSeconds: number, item: T): void {
    if (!(costSeconds >= 0 && costSeconds < Infinity)) throw new RangeError(`A cost is ${costSeconds}, not 0 or more.`);
    let flow = this.#flows.get(user);
    if (!flow) {
      flow = { tag: -Infinity, weight: this.#weightOf(user), servedSinceSweep: true };
      this.#flows.set(user, flow);
    }
    const request: QueuedRequest<T> = { item, costSeconds, arrival: this.#arrivals++ };
    this.#size++;
    if (flow.last) {
      flow.last.next = request;
      flow.last = request;
      return;
    }
    flow.first = request;
    flow.last = request;
    flow.tag = Math.max(flow.tag, this.#virtualTime - this.creditSeconds);
    this.#waiting.push(flow);
  }

  /** Removes and returns the next item to be served, or undefined if the queue is empty. */
  shift(): T | undefined {
    const flow = this.#waiting.pop();
    if (!flow) return undefined;
    const request = firstRequestOf(flow);
    this.#size--;
    if (this.#enabled) this.#charge(flow, request.costSeconds);
    flow.servedSinceSweep = true;
    flow.first = request.next;
    if (flow.first) this.#waiting.push(flow);
    else flow.last = undefined;
    this.#shiftsUntilSweep--;
    if (this.#shiftsUntilSweep === 0) this.#sweepIdleUsers();
    return request.item;
  }

  /** Flows are ordered by their tags, and by arrival if their tags are equal or fairness is off. */
  #heapOf(flows: Flow<T>[]): TinyQueue<Flow<T>> {
    return new TinyQueue(flows, (a, b) =>
      this.#enabled && a.tag !== b.tag ? a.tag - b.tag : firstRequestOf(a).arrival - firstRequestOf(b).arrival,
    );
  }

  /** This must follow any change that can affect the order of flows that are in the heap. */
  #rebuildHeap(): void {
    this.#waiting = this.#heapOf(this.#waiting.data);
  }

  #charge(flow: Flow<T>, costSeconds: number): void {
    this.#virtualTime = Math.max(this.#virtualTime, flow.tag);
    flow.tag += costSeconds / flow.weight;
    this.#latestFinish = Math.max(this.#latestFinish, flow.tag);
    if (this.#size > 0) return;
    // Nobody is waiting, so all debts are cleared, and nobody is owed more than the credit.
    this.#virtualTime = this.#latestFinish;
    if (this.#virtualTime > MAX_VIRTUAL_SECONDS) {
      this.#flows.clear();
      this.#virtualTime = 0;
      this.#latestFinish = 0;
    }
  }

  #sweepIdleUsers(): void {
    for (const [user, flow] of this.#flows) {
      if (!flow.first && !flow.servedSinceSweep) this.#flows.delete(user);
      flow.servedSinceSweep = false;
    }
    this.#shiftsUntilSweep = Math.max(SWEEP_EVERY_SHIFTS, Math.ceil(this.#flows.size / SWEPT_USERS_PER_SHIFT));
  }
}
