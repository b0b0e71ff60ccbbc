import { once } from 'node:events';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import type { Database, Statement } from 'better-sqlite3';
import { messageOf } from '../../../base/errno.js';
import type { CheckpointOutcome } from './checkpoint-worker.js';
import { PAGE_BYTES } from './schema.js';

/** A checkpoint starts at this size of the log. It is smaller on a disk that is nearly full, which must hold both. */
const [MIN_START_BYTES, MAX_START_BYTES] = [256 << 10, 16 << 20];
/** At so many times that size, commits wait for the checkpoint. */
const WAIT_FACTOR = 3;
/** The log's size is looked at whenever this process may have added this part of that size. */
const SIZE_CHECKS_PER_LOG = 16;
/** A checkpoint that gets stuck holds up commits while it waits, so it is not tried again at once. */
const BACKOFF_AFTER_STUCK_MS = 2000;
const BACKOFF_AFTER_BUSY_MS = 20;

/** Decides when the write-ahead log needs a checkpoint, and has a thread do it. No commit, no work. */
export class Checkpoints {
  private readonly logState: Statement<[], { log: number }>;
  private worker: Worker | undefined;
  private running: Promise<void> | undefined;
  private bytesSinceCheck = Infinity;
  private startBytes = MAX_START_BYTES;
  private backoffUntilMs = 0;

  constructor(
    db: Database,
    private readonly path: string,
    private readonly freeBytes: () => number,
  ) {
    this.logState = db.prepare('PRAGMA wal_checkpoint(NOOP)');
  }

  /** Call before a commit, and wait for the promise if there is one. */
  admit(rows: number, bytes: number): Promise<void> | undefined {
    this.bytesSinceCheck += rows * PAGE_BYTES + bytes;
    if (this.bytesSinceCheck < this.startBytes / SIZE_CHECKS_PER_LOG) return undefined;
    this.bytesSinceCheck = 0;
    this.startBytes = Math.max(MIN_START_BYTES, Math.min(MAX_START_BYTES, this.freeBytes() / 8));
    const logBytes = this.logBytes();
    if (logBytes < this.startBytes) return undefined;
    this.start();
    // Without a turn of the loop, an unbroken chain of commits would never let the thread's answer in.
    return logBytes < WAIT_FACTOR * this.startBytes ? nextTurn() : this.running;
  }

  /** For a full disk: after a checkpoint, commits can use the log's own space again. */
  async force(): Promise<void> {
    this.backoffUntilMs = 0;
    this.start();
    await this.running;
  }

  private start(): void {
    if (performance.now() < this.backoffUntilMs) return;
    this.running ??= this.run().finally(() => (this.running = undefined));
  }

  private logBytes(): number {
    try {
      return (this.logState.get()?.log ?? 0) * PAGE_BYTES;
    } catch {
      // The commit that follows meets the same trouble, and waits or reports it.
      return 0;
    }
  }

  private async run(): Promise<void> {
    let outcome: CheckpointOutcome = 'stuck';
    try {
      const worker = (this.worker ??= this.startWorker());
      worker.ref();
      worker.postMessage('checkpoint');
      [outcome] = (await once(worker, 'message')) as [CheckpointOutcome];
      worker.unref();
    } catch (error) {
      process.emitWarning(`the checkpoint of ${this.path} failed and will be tried again: ${messageOf(error)}`);
      this.worker = undefined;
    }
    if (outcome === 'stuck') this.backoffUntilMs = performance.now() + BACKOFF_AFTER_STUCK_MS;
    // The other process's checkpoint gets time to catch up with commits that wait for this one.
    if (outcome === 'busy') await sleep(BACKOFF_AFTER_BUSY_MS);
  }

  private startWorker(): Worker {
    const script = new URL('./checkpoint-worker.js', import.meta.url);
    return new Worker(script, { workerData: this.path, execArgv: [] });
  }

  async close(): Promise<void> {
    await this.running;
    const worker = this.worker;
    if (!worker) return;
    this.worker = undefined;
    worker.ref();
    worker.postMessage('close');
    await once(worker, 'exit');
  }
}
