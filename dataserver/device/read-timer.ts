import { sum } from '../../policy/numbers.js';
import type { Accounts } from './accounts.js';

const TIMED_TOGETHER = 8;
/** For this long after a write, the device may still be busy with it. */
const DISTURBED_MS = 2000;
/** If the event loop idled for less of a read's time, that time is partly ours. */
const MIN_IDLE_SHARE = 0.8;

export interface TimedRead {
  length: number;
  /** How many separate parts it had. */
  seeks: number;
  startMs: number;
  endMs: number;
  /** How much of that time the event loop had nothing to do. */
  idleMs: number;
}

/** Holds the times of a disk's reads against the probe's, so that `Accounts` notices when it has become slow. */
export class ReadTimer {
  private readonly reads: { length: number; seeks: number; seconds: number; telling: boolean }[] = [];
  private freeAtMs = 0;
  private disturbedAtMs = 0;

  constructor(private readonly accounts: Accounts) {}

  /** Writes compete for the device now. */
  disturb(atMs = performance.now()): void {
    this.disturbedAtMs = atMs;
  }

  /** Reads that overlap share the device and end in any order, so only their total time says something. */
  note({ length, seeks, startMs, endMs, idleMs }: TimedRead): void {
    const telling = idleMs > MIN_IDLE_SHARE * (endMs - startMs) && startMs - this.disturbedAtMs > DISTURBED_MS;
    const seconds = (endMs - Math.max(startMs, this.freeAtMs)) / 1000;
    this.freeAtMs = endMs;
    if (this.reads.push({ length, seeks, seconds, telling }) < TIMED_TOGETHER) return;
    const reads = this.reads.splice(0);
    if (!reads.every((read) => read.telling)) return;
    const probed = (bytes: number): number => this.accounts.secondsFor('read', 'random', bytes);
    const expectedSeconds = sum(reads, (read) => probed(read.length) + (read.seeks - 1) * probed(0));
    const ratio = sum(reads, (read) => read.seconds) / expectedSeconds;
    for (const read of reads) this.accounts.observe('read', 'random', read.length, ratio * probed(read.length));
  }
}
