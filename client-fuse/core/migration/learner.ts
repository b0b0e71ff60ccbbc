import { LRUCache } from 'lru-cache';
import { messageOf } from '../../../base/errno.js';
import { PeriodicTask } from '../../../base/timing.js';
import { copiesWanted, instantiateLayout, regionsOf } from '../../../policy/layout/file-layout.js';
import { decideMigration } from '../../../policy/padp/auto.js';
import { withCopiesPlaced } from '../../../policy/padp/copies.js';
import { mergeSummaries, workloadOf, WorkloadRecorder, type WorkloadSummary } from '../../../policy/padp/summary.js';
import { clusterOf, firstObjectId } from '../../../policy/servers.js';
import type { Template } from '../../../wire/model/inode.js';
import type { Handle } from '../files/handle.js';
import type { ClientContext, PlacedFile } from '../io/placed-file.js';
import { migrate } from './migrate.js';

const REPORT_INTERVAL_MS = 10_000;
/** A report also follows this soon after a job's last close. */
const AFTER_CLOSE_MS = 20;
/** Reports after a close are at least this far apart, so that many small files do not cause one each. */
const MIN_REPORT_GAP_MS = 1000;
const MAX_FILES_PER_REPORT = 256;
const FILES_WITH_HISTORY = 1000;
/** A smaller file never repays the cost of a migration. */
const MIN_MIGRATED_BYTES = 1 << 20;

/** The requests to the files under one directory since the last report. */
interface DirectoryWorkload {
  all: WorkloadRecorder;
  /** By inode number. */
  files: Map<number, WorkloadRecorder>;
}

type WithFile = (ino: number, work: (file: PlacedFile) => Promise<void>) => Promise<void>;

/**
 * The client's part of `motley layout set --auto`. It records the requests to the files under such a directory, and
 * reports them to the metadata server, which replies with the layout that it has learned. Existing files are migrated
 * to that layout where the saving repays the copying.
 */
export class LayoutLearner {
  private readonly recordedHandles = new Set<Handle>();
  /** The requests to each file since its last migration, by inode number. */
  private readonly history = new LRUCache<number, WorkloadSummary>({ max: FILES_WITH_HISTORY });
  private readonly reporting: PeriodicTask;
  private readonly stopping = new AbortController();
  /** By the directory's inode number. */
  private workloads = new Map<number, DirectoryWorkload>();
  private migrating: Promise<void> | undefined;
  private reportedAtMs = -Infinity;
  private lastStreamId = 0;

  constructor(
    private readonly context: Pick<ClientContext, 'session' | 'log'>,
    private readonly withFile: WithFile,
  ) {
    this.reporting = new PeriodicTask(Infinity, () => this.report(), this.logFailure);
  }

  startRecording(handle: Handle, directory: number): void {
    const stream = ++this.lastStreamId;
    this.recordedHandles.add(handle);
    handle.observers.push((op, offset, length, buffered) => {
      const { all, files } = this.workloadFor(directory);
      let fileRecorder = files.get(handle.ino);
      if (!fileRecorder && files.size < MAX_FILES_PER_REPORT) {
        fileRecorder = new WorkloadRecorder();
        files.set(handle.ino, fileRecorder);
      }
      all.record(op, offset, length, stream, buffered);
      fileRecorder?.record(op, offset, length, stream, buffered);
    });
  }

  /** May be called for any handle that is closed. */
  stopRecording(handle: Handle): void {
    const wasRecorded = this.recordedHandles.delete(handle);
    if (!wasRecorded || this.recordedHandles.size > 0 || this.workloads.size === 0) return;
    this.reporting.runSoon(Math.max(AFTER_CLOSE_MS, this.reportedAtMs + MIN_REPORT_GAP_MS - performance.now()));
  }

  async close(): Promise<void> {
    this.stopping.abort();
    await this.reporting.stop();
    await this.report().catch(this.logFailure);
    await this.migrating;
  }

  private readonly logFailure = (error: unknown): void =>
    this.context.log.warn({ reason: messageOf(error) }, 'learning a layout failed');

  private workloadFor(directory: number): DirectoryWorkload {
    let workload = this.workloads.get(directory);
    if (!workload) {
      workload = { all: new WorkloadRecorder(), files: new Map() };
      this.workloads.set(directory, workload);
      this.reporting.runSoon(REPORT_INTERVAL_MS);
    }
    return workload;
  }

  private async report(): Promise<void> {
    const { workloads } = this;
    this.workloads = new Map();
    this.reportedAtMs = performance.now();
    for (const [directory, { all, files }] of workloads) {
      const template = await this.context.session.callOnce('learn', { ino: directory, summary: all.summary() });
      for (const [ino, recorder] of files) {
        const past = this.history.get(ino);
        this.history.set(ino, past ? mergeSummaries([past, recorder.summary()]) : recorder.summary());
      }
      if (template && !this.migrating) {
        this.migrating = this.migrateFiles([...files.keys()], template).finally(() => {
          this.migrating = undefined;
        });
      }
    }
  }

  private async migrateFiles(inos: number[], template: Template): Promise<void> {
    for (const ino of inos) {
      const summary = this.history.get(ino);
      if (!summary || summary.endBytes < MIN_MIGRATED_BYTES || this.stopping.signal.aborted) continue;
      await this.withFile(ino, (file) => this.migrateIfWorthwhile(file, template, summary)).catch(() => {
        // The file may have been deleted, or another client may be migrating it. Its old layout still works.
      });
    }
  }

  /** The requests to a file since its last migration serve as the prediction of its future requests. */
  private async migrateIfWorthwhile(
    file: PlacedFile,
    { regions, reason }: Template,
    summary: WorkloadSummary,
  ): Promise<void> {
    const { layout } = file.state;
    const cluster = clusterOf(this.context.session.link.view, copiesWanted(layout));
    if (!regions) return;
    const planned = withCopiesPlaced(regions, cluster.devices, cluster.copies);
    const current = { bytes: file.attr.size, regions: regionsOf(layout) };
    const decision = decideMigration(current, planned, workloadOf(summary), cluster);
    if (!decision.migrate) return;
    const { savedSeconds, migrationSeconds } = decision;
    const why = `${reason}; moved to save ${savedSeconds.toFixed(1)} s for ${migrationSeconds.toFixed(1)} s of copying`;
    this.history.delete(file.ino);
    await migrate(file, { signal: this.stopping.signal }, () =>
      instantiateLayout(planned, copiesWanted(layout), firstObjectId(Math.random()), why),
    );
  }
}
