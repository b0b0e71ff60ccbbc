// Migrates a file to a layout with different stripes. running-migration.ts describes the steps.
import { codeOf, FsError } from '../../../base/errno.js';
import { settleAll, sleep } from '../../../base/timing.js';
import type { FileLayout, Range } from '../../../policy/layout/file-layout.js';
import { BLOCK_BYTES } from '../../../policy/layout/layout.js';
import { clamp, sum } from '../../../policy/numbers.js';
import { firstObjectId } from '../../../policy/servers.js';
import { BACKGROUND_UID } from '../../../wire/calls/data.js';
import type { Usage } from '../../../wire/calls/metadata.js';
import { MAX_FILE_BYTES, type FileState } from '../../../wire/model/inode.js';
import { ROOT_UID } from '../io/file-io.js';
import type { PlacedFile } from '../io/placed-file.js';
import { REQUEST_BYTES } from '../io/pool.js';
import { addedObjects, Copier } from './copier.js';
import { catchUp, newMigrationRecord, RunningMigration } from './running-migration.js';

const MAX_ATTEMPTS = 30;
/** The number of ranges that are copied at once in the first pass, and in the later passes. */
const FIRST_PASS_BATCH = 8;
const CATCH_UP_BATCH = 16;
/** Under a rate limit, the ranges shrink so that at least this many batches run in a second. */
const MIN_BATCHES_PER_SECOND = 4;

export interface MigrationOptions {
  /** Limits the rate of the first pass. */
  bytesPerSecond?: number | undefined;
  /** A writer is waiting for the migration, so it does not run at the priority of background work. */
  urgent?: boolean;
  /** Is called with the file offset that the first pass has reached. */
  onProgress?: (offset: number) => void;
  /** Stops the copying, and leaves the migration on record so that it can be resumed. */
  signal?: AbortSignal | undefined;
}

/** Returns the layout to migrate to, or undefined if the file is right as it is. */
export type Planner = (state: FileState) => FileLayout | undefined;

/** Identifies the last truncation and the sources. A migration can be resumed only while they stay the same. */
function basisOf({ layout, trimSeq }: FileState): string {
  const sources = layout.objects.filter(({ stale }) => !stale);
  return [trimSeq, ...sources.map(({ id }) => id)].join();
}

/** Returns `next` with new ids for the objects that it adds, so that a retry starts with empty objects. */
function withNewObjectIds(current: FileLayout, next: FileLayout): FileLayout {
  const added = new Set(addedObjects(current, next));
  const firstId = firstObjectId(Math.random());
  return {
    ...next,
    objects: next.objects.map((object, index) => (added.has(object) ? { ...object, id: firstId + index } : object)),
  };
}

/**
 * Copies a file to a new layout while it is in use, and switches to that layout in one commit. If `plan` returns the
 * layout of an interrupted migration, that migration is resumed. Returns whether the layout has changed.
 */
export async function migrate(file: PlacedFile, options: MigrationOptions, plan: Planner): Promise<boolean> {
  let lastAttempt: { from: FileLayout; to: FileLayout } | undefined;
  for (let attempt = 1; ; attempt++) {
    await file.refresh();
    const state = await file.withLayoutRetry((current) => markUnreachableCopiesStale(file, current));
    // A retry keeps its plan, unless the file has gained objects in the meantime.
    const newLayout =
      lastAttempt && addedObjects(lastAttempt.from, state.layout).length === 0
        ? withNewObjectIds(state.layout, lastAttempt.to)
        : plan(state);
    if (!newLayout) return false;
    lastAttempt = { from: state.layout, to: newLayout };
    try {
      await Restriping.run(file, options, state, newLayout);
      return true;
    } catch (error) {
      // These two codes mean that the file has changed under the migration, or that the copied data cannot be trusted.
      if (!['ECANCELED', 'ESTALE'].includes(codeOf(error)) || attempt === MAX_ATTEMPTS) throw error;
    }
  }
}

/** A copy on a server that is down or removed cannot be fenced, so clients must not use it after the migration. */
async function markUnreachableCopiesStale(file: PlacedFile, state: FileState): Promise<FileState> {
  const { servers, session } = file;
  for (const copy of state.layout.objects) {
    const unreachable = servers.isDown(copy.server) || session.link.dataServer(copy.server)?.duty === 'removed';
    if (unreachable && !copy.stale) await file.markStale(copy, file.state, new FsError('ERETRY'));
  }
  return file.state;
}

/** One attempt at a migration. */
class Restriping {
  private readonly copier: Copier;

  private constructor(
    private readonly running: RunningMigration,
    private readonly options: MigrationOptions,
  ) {
    this.copier = new Copier(running);
  }

  static async run(file: PlacedFile, options: MigrationOptions, planned: FileState, layout: FileLayout): Promise<void> {
    const { move: interrupted, generation } = planned;
    const resumed = interrupted?.layout === layout;
    const record = resumed ? interrupted : newMigrationRecord(layout, basisOf(planned));
    const running = await RunningMigration.begin(file, generation, record, options.urgent ? ROOT_UID : BACKGROUND_UID);
    await running.complete({
      fill: async () => ({ usage: await new Restriping(running, options).fill(resumed), damaged: false }),
      mayResume: (error) => options.signal?.aborted === true || ['ECANCELED', 'EHOSTUNREACH'].includes(codeOf(error)),
    });
  }

  private async fill(resumed: boolean): Promise<Usage> {
    const { copier, running } = this;
    const { record, state } = running;
    const allChangesTracked = await copier.trackChanges();
    if (record.basis !== basisOf(state) || state.trimTo !== null || (resumed && !allChangesTracked))
      throw new FsError('ECANCELED', 'the data copied so far may be out of date');
    await copier.claimTargets({ mustExist: record.cursor > 0 }).catch((error: unknown) => {
      if (codeOf(error) === 'EUCLEAN' && resumed) throw new FsError('ECANCELED', 'the data copied so far is lost');
      throw error;
    });
    await this.copyFirstPass();
    // Syncing now leaves little to sync while the writers wait.
    await copier.syncTargets();
    await catchUp(() => this.copyChanges());
    running.fenced = true;
    const sourceHeaders = await copier.fenceSources();
    await this.copyChanges();
    return copier.sealTargets(sourceHeaders);
  }

  private async copyFirstPass(): Promise<void> {
    const { copier, running } = this;
    const { bytesPerSecond = Infinity, onProgress, signal } = this.options;
    // The size is rounded down to a power of two, so that every range consists of whole blocks.
    const bytesAtRate = 2 ** Math.floor(Math.log2(bytesPerSecond / FIRST_PASS_BATCH / MIN_BATCHES_PER_SECOND));
    const rangeBytes = clamp(bytesAtRate, BLOCK_BYTES, REQUEST_BYTES);
    const startMs = performance.now();
    let copiedBytes = 0;
    for (let from = Math.max(running.cursor, copier.firstOffset); from < MAX_FILE_BYTES; from = running.cursor) {
      signal?.throwIfAborted();
      const dataOffset = await copier.nextData(from);
      if (dataOffset === Infinity) return;
      const batchStart = dataOffset - (dataOffset % BLOCK_BYTES);
      // MAX_FILE_BYTES + 1 is the end of the last block that a file can have.
      const ranges = Array.from({ length: FIRST_PASS_BATCH }, (_, index) => batchStart + index * rangeBytes)
        .filter((offset) => offset < MAX_FILE_BYTES)
        .map((offset): Range => ({ offset, length: Math.min(rangeBytes, MAX_FILE_BYTES + 1 - offset) }));
      copiedBytes += sum(await settleAll(ranges.map((range) => copier.copy(range, 'first'))));
      running.cursor = Math.min(MAX_FILE_BYTES, batchStart + FIRST_PASS_BATCH * rangeBytes);
      onProgress?.(running.cursor);
      const aheadMs = startMs + (1000 * copiedBytes) / bytesPerSecond - performance.now();
      if (aheadMs > 0) await sleep(aheadMs);
    }
  }

  /** Copies the ranges that have changed since the last pass, and returns how many there were. */
  private async copyChanges(): Promise<number> {
    const ranges = await this.copier.changedRanges();
    for (let first = 0; first < ranges.length; first += CATCH_UP_BATCH) {
      const batch = ranges.slice(first, first + CATCH_UP_BATCH);
      await settleAll(batch.map((range) => this.copier.copy(range, 'catch-up')));
    }
    return ranges.length;
  }
}
