import { LRUCache } from 'lru-cache';
import { messageOf } from '../../../base/errno.js';
import { PeriodicTask } from '../../../base/timing.js';
import { copiesWanted, instantiateLayout, regionsOf } from '../../../policy/file-layout.js';
import { decideMigration } from '../../../policy/padp/auto.js';
import { withCopiesPlaced } from '../../../policy/padp/copies.js';
import { mergeSummaries, workloadOf, WorkloadRecorder, type WorkloadSummary } from '../../../policy/padp/summary.js';
import { clusterOf, firstObjectId } from '../../../policy/servers.js';
import type { Template } from '../../../wire/model/inode.js';
import type { Handle } from '../files/handle.js';
import type { ClientContext, PlacedFile } from '../io/placed-file.js';
import { migrate } from './migrate.js';

const PERIOD_MS = 10_000;
/** After a job's last close, but not for each of many small files. */
const AFTER_CLOSE_MS = 20;
const MIN_GAP_MS = 1000;
const FILES_PER_PERIOD = 256;
/** A smaller file never repays a move. */
const MIN_MOVED_BYTES = 1 << 20;

interface Lesson {
  all: WorkloadRecorder;
  files: Map<number, WorkloadRecorder>;
}

type WithFile = (ino: number, work: (file: PlacedFile) => Promise<void>) => Promise<void>;

/** Tells directories under `--auto` what is asked of their files, and moves the files for which that pays. */
export class LayoutLearner {
  private readonly followed = new Set<Handle>();
  private readonly history = new LRUCache<number, WorkloadSummary>({ max: 1000 });
  private readonly reporting: PeriodicTask;
  private readonly stopping = new AbortController();
  private lessons = new Map<number, Lesson>();
  private moving: Promise<void> | undefined;
  private reportedAtMs = -Infinity;
  private streams = 0;

  constructor(
    private readonly parts: ClientContext,
    private readonly withFile: WithFile,
  ) {
    this.reporting = new PeriodicTask(Infinity, () => this.report(), this.warn);
  }

  follow(handle: Handle, directory: number): void {
    const stream = ++this.streams;
    this.followed.add(handle);
    handle.observers.push((op, offset, length, buffered) => {
      let lesson = this.lessons.get(directory);
      if (!lesson) {
        this.lessons.set(directory, (lesson = { all: new WorkloadRecorder(), files: new Map() }));
        this.reporting.runSoon(PERIOD_MS);
      }
      let own = lesson.files.get(handle.ino);
      if (!own && lesson.files.size < FILES_PER_PERIOD) lesson.files.set(handle.ino, (own = new WorkloadRecorder()));
      lesson.all.record(op, offset, length, stream, buffered);
      own?.record(op, offset, length, stream, buffered);
    });
  }

  leave(handle: Handle): void {
    if (!this.followed.delete(handle) || this.followed.size > 0 || this.lessons.size === 0) return;
    this.reporting.runSoon(Math.max(AFTER_CLOSE_MS, this.reportedAtMs + MIN_GAP_MS - performance.now()));
  }

  async close(): Promise<void> {
    this.stopping.abort();
    await this.reporting.stop();
    await this.report().catch(this.warn);
    await this.moving;
  }

  private readonly warn = (error: unknown): void =>
    this.parts.log.warn({ reason: messageOf(error) }, 'learning a layout failed');

  private async report(): Promise<void> {
    const { lessons } = this;
    this.lessons = new Map();
    this.reportedAtMs = performance.now();
    for (const [ino, { all, files }] of lessons) {
      const template = await this.parts.session.callOnce('learn', { ino, summary: all.summary() });
      for (const [file, recorder] of files) {
        const past = this.history.get(file);
        this.history.set(file, past ? mergeSummaries([past, recorder.summary()]) : recorder.summary());
      }
      if (template) this.moving ??= this.moveAll([...files.keys()], template).finally(() => (this.moving = undefined));
    }
  }

  private async moveAll(inos: number[], template: Template): Promise<void> {
    for (const ino of inos) {
      const summary = this.history.get(ino);
      if (!summary || summary.endBytes < MIN_MOVED_BYTES || this.stopping.signal.aborted) continue;
      // The file may have been deleted, or be on the move already.
      await this.withFile(ino, (file) => this.moveIfItPays(file, template, summary)).catch(() => {});
    }
  }

  /** What a file has seen since its last move is the guess at what it has yet to see. */
  private async moveIfItPays(file: PlacedFile, { regions, reason }: Template, summary: WorkloadSummary): Promise<void> {
    const { layout } = file.state;
    const cluster = clusterOf(this.parts.session.link.view, copiesWanted(layout));
    if (!regions) return;
    const planned = withCopiesPlaced(regions, cluster.devices, cluster.copies);
    const {
      migrate: pays,
      savedSeconds,
      migrationSeconds,
    } = decideMigration({ bytes: file.attr.size, regions: regionsOf(layout) }, planned, workloadOf(summary), cluster);
    if (!pays) return;
    const why = `${reason}; moved to save ${savedSeconds.toFixed(1)} s for ${migrationSeconds.toFixed(1)} s of copying`;
    this.history.delete(file.ino);
    await migrate(file, { signal: this.stopping.signal }, () =>
      instantiateLayout(planned, copiesWanted(layout), firstObjectId(Math.random()), why),
    );
  }
}
