import { open, type FileHandle } from 'node:fs/promises';
import { LRUCache } from 'lru-cache';
import { codeOf, messageOf } from '../base/errno.js';
import type { Log } from '../base/log.js';
import { PeriodicTask } from '../base/timing.js';
import type { Session } from './core/session.js';
import type { TracedIo, Tracer } from './mounted.js';

const HEADER = 'op,offset,length,file,rank,time\n';
const FLUSH_MS = 200;
const MAX_WAITING_ROWS = 1_000_000;
const CACHED_PATHS = 10_000;

type Row = Omit<TracedIo, 'ino'> & { path: Promise<string>; atMs: number };

/**
 * Writes a mount's reads and writes to a CSV file, for `motley mount --trace`. Every path starts with "/" or "(", so no
 * spreadsheet takes one for a formula.
 */
export class TraceRecorder {
  private readonly paths = new LRUCache<number, Promise<string>>({ max: CACHED_PATHS });
  private readonly flushing: PeriodicTask;
  private readonly startMs = performance.now();
  private rows: Row[] = [];
  private dropped = 0;

  private constructor(
    private readonly file: FileHandle,
    private readonly session: Session,
    private readonly log: Log,
  ) {
    // The task has no period. It runs only when `tracer` schedules it.
    this.flushing = new PeriodicTask(Infinity, () => this.flush(), this.logLostRows);
  }

  static async open(path: string, session: Session, log: Log): Promise<TraceRecorder> {
    const file = await open(path, 'a').catch((cause: unknown) => {
      throw new Error(`cannot write the trace to ${path} (${codeOf(cause)}); name another file`, { cause });
    });
    if ((await file.stat()).size > 0) {
      await file.close();
      throw new Error(`${path} exists; name a new file for the trace`);
    }
    await file.appendFile(HEADER);
    return new TraceRecorder(file, session, log);
  }

  readonly tracer: Tracer = ({ ino, ...io }) => {
    const path = this.quotedPathOf(ino);
    if (this.rows.length >= MAX_WAITING_ROWS) {
      this.dropped++;
      return;
    }
    this.rows.push({ ...io, path, atMs: performance.now() });
    if (this.rows.length === 1) this.flushing.runSoon(FLUSH_MS);
  };

  async close(): Promise<void> {
    await this.flushing.stop();
    await this.flush().catch(this.logLostRows);
    await this.file.close();
  }

  private readonly logLostRows = (error: unknown): void =>
    this.log.error({ reason: messageOf(error) }, 'rows of the trace are lost');

  private quotedPathOf(ino: number): Promise<string> {
    let path = this.paths.get(ino);
    if (!path) {
      path = this.session.pathOf(ino).then((text) => `"${text.replaceAll('"', '""')}"`);
      this.paths.set(ino, path);
    }
    return path;
  }

  private async flush(): Promise<void> {
    const { rows, dropped } = this;
    this.rows = [];
    this.dropped = 0;
    if (dropped > 0) this.logLostRows(`${dropped} came faster than the trace could be written`);
    let text = '';
    for (const { op, offset, length, path, pid, atMs } of rows)
      text += `${op},${offset},${length},${await path},${pid},${((atMs - this.startMs) / 1000).toFixed(6)}\n`;
    await this.file.appendFile(text);
  }
}
