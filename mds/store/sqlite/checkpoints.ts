import { once } from 'node:events';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { Worker } from 'node:worker_threads';
import type { Database, Statement } from 'better-sqlite3';
import { messageOf } from '../../../base/errno.js';
import type { CheckpointOutcome } from './checkpoint-worker.js';
import { PAGE_BYTES } from './schema.js';

/** A checkpoint starts when the log reaches this fraction of the disk's free space, within the two bounds below. */
const START_FRACTION = 1 / 8;
const MIN_START_BYTES = 256 << 10;
const MAX_START_BYTES = 16 << 20;
/** When the log reaches this multiple of the starting size, commits wait for the checkpoint. */
const WAIT_FACTOR = 3;
/** The log's size is checked about this many times while this process's commits grow it to the starting size. */
const SIZE_CHECKS_PER_LOG = 16;
/** A checkpoint that gets stuck holds up commits while it waits, so it is not tried again at once. */
const BACKOFF_AFTER_STUCK_MS = 2000;
const BACKOFF_AFTER_BUSY_MS = 20;

/** Decides when the write-ahead log needs a checkpoint, and runs it on a thread. An idle store does no work. */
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
    this.startBytes = Math.max(MIN_START_BYTES, Math.min(MAX_START_BYTES, START_FRACTION * this.freeBytes()));
    const logBytes = this.logBytes();
    if (logBytes < this.startBytes) return undefined;
    this.start();
    // Yield to the event loop, or an unbroken chain of commits would keep the thread's answer from being received.
    return logBytes < WAIT_FACTOR * this.startBytes ? nextTurn() : this.running;
  }

  /** Runs a checkpoint now. On a full disk, that lets commits reuse the space of the log. */
  async force(): Promise<void> {
    this.backoffUntilMs = 0;
    this.start();
    await this.running;
  }

  private start(): void {
    if (performance.now() < this.backoffUntilMs) return;
    this.running ??= this.run().finally(() => {
      this.running = undefined;
    });
  }

  private logBytes(): number {
    try {
      return (this.logState.get()?.log ?? 0) * PAGE_BYTES;
    } catch {
      // The commit that follows runs into the same lock or error, and waits for it or reports it.
      return 0;
    }
  }

  private async run(): Promise<void> {
    let outcome: CheckpointOutcome = 'stuck';
    try {
      this.worker ??= this.startWorker();
      const { worker } = this;
      worker.ref();
      worker.postMessage('checkpoint');
      [outcome] = (await once(worker, 'message')) as [CheckpointOutcome];
      worker.unref();
    } catch (error) {
      process.emitWarning(`the checkpoint of ${this.path} failed and will be tried again: ${messageOf(error)}`);
      this.worker = undefined;
    }
    if (outcome === 'stuck') this.backoffUntilMs = performance.now() + BACKOFF_AFTER_STUCK_MS;
    // Keep the waiting commits back a little longer, so that the other process's checkpoint can catch up.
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
