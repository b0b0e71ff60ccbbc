import { sum } from '../../policy/numbers.js';
import type { Accounts } from './accounts.js';

const READS_PER_BATCH = 8;
/** For this long after a write, the device may still be busy with it. */
const WRITE_ACTIVITY_MS = 2000;
/** If the event loop was idle for a smaller share of a read's time, the server itself may have delayed the read. */
const MIN_IDLE_SHARE = 0.8;

export interface TimedRead {
  length: number;
  /** The number of separate ranges that it read from the device. */
  seeks: number;
  startMs: number;
  endMs: number;
  /** How much of that time the event loop had nothing to do. */
  idleMs: number;
}

/**
 * Compares the times of a disk's reads with the probed costs, so that `Accounts` notices when the disk has become slow.
 */
export class ReadTimer {
  private readonly reads: { length: number; seeks: number; seconds: number; reliable: boolean }[] = [];
  private freeAtMs = 0;
  private lastWriteAtMs = 0;

  constructor(private readonly accounts: Accounts) {}

  /** Writes compete with reads for the device, so the times of the reads that follow them are not used. */
  recordWriteActivity(atMs = performance.now()): void {
    this.lastWriteAtMs = atMs;
  }

  /** Reads that overlap share the device and end in any order, so only a batch's total time is meaningful. */
  record({ length, seeks, startMs, endMs, idleMs }: TimedRead): void {
    const reliable = idleMs > MIN_IDLE_SHARE * (endMs - startMs) && startMs - this.lastWriteAtMs > WRITE_ACTIVITY_MS;
    const seconds = (endMs - Math.max(startMs, this.freeAtMs)) / 1000;
    this.freeAtMs = endMs;
    this.reads.push({ length, seeks, seconds, reliable });
    if (this.reads.length < READS_PER_BATCH) return;
    const reads = this.reads.splice(0);
    if (!reads.every((read) => read.reliable)) return;
    const probed = (bytes: number): number => this.accounts.secondsFor('read', 'random', bytes);
    const expectedSeconds = sum(reads, (read) => probed(read.length) + (read.seeks - 1) * probed(0));
    const ratio = sum(reads, (read) => read.seconds) / expectedSeconds;
    for (const read of reads) this.accounts.observe('read', 'random', read.length, ratio * probed(read.length));
  }
}
