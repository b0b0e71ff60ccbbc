// Carries out a plan that keeps a file's stripes and only changes which objects hold them, as healing and draining do.
// Each target's server pulls the data from a source. running-migration.ts describes the steps.
import { codeOf, FsError, type ErrorCode } from '../../../base/errno.js';
import { forEachConcurrently, settleAll } from '../../../base/timing.js';
import { columnsOf, copiesOf, toFileOffset, type StoredObject } from '../../../policy/layout/file-layout.js';
import type { Refill, RepairPlan } from '../../../policy/layout/redundancy.js';
import { largest } from '../../../policy/numbers.js';
import type { ObjectAccess, ObjectHeader } from '../../../wire/calls/data.js';
import { BACKGROUND_UID, CHANGE_UNIT_BYTES, SEGMENT_BYTES } from '../../../wire/calls/data.js';
import type { Usage } from '../../../wire/calls/metadata.js';
import type { FileState } from '../../../wire/model/inode.js';
import { CopyError, isDamagedOrSuspect } from '../io/copies.js';
import type { PlacedFile } from '../io/placed-file.js';
import type { DataServers } from '../io/servers.js';
import { catchUp, newMigrationRecord, RunningMigration, type FillResult } from './running-migration.js';

/** The `basis` of a migration that only refills objects. If one is interrupted, it is planned again, not resumed. */
export const REFILLING = 'refill';
/** The number of pulls that run at once for each object: of whole segments, and of the smaller changed units. */
const SEGMENTS_AT_ONCE = 2;
const CHANGES_AT_ONCE = 8;
const OBJECTS_AT_ONCE = 16;
/** As the `missedFrom` of a pull, this asks for every block, and not only for those that a stale copy has missed. */
const ALL_BLOCKS = 0;
/** A call to a target that fails with one of these codes has met a changed file or a failed source. */
const NOT_TARGET_CODES: readonly ErrorCode[] = ['ECANCELED', 'ESTALE', 'EREMOTEIO', 'EBADMSG', 'EHOSTUNREACH'];

export interface RefillOptions {
  /** Is awaited after each pull, with the number of bytes copied, so that it can limit the rate. */
  pace?: ((bytes: number) => Promise<void>) | undefined;
  /** Is called with the file offset that the copying has reached. */
  onProgress?: ((offset: number) => void) | undefined;
  signal?: AbortSignal | undefined;
  /** Allows a damaged object to be replaced by its copy. Reads of the bad blocks go on failing in that copy. */
  salvage?: boolean | undefined;
}

/** A failure of the server that was to receive a copy, as opposed to a failure of the source. */
export class TargetError extends CopyError {}

/** Makes one server fill one object from the first of its sources. No data passes through this client. */
class ObjectRefill {
  badBlocks = 0;
  private readonly servers: DataServers;
  /** There is no source if nothing was ever written to the copy set. */
  private readonly source: StoredObject | undefined;
  /** The target as the old layout has it, if the target is a stale copy that is healed in place. */
  private readonly existing: StoredObject | undefined;
  private readonly keepDamage: boolean;
  private changesSeen = 0;

  constructor(
    private readonly running: RunningMigration,
    private readonly refill: Refill,
    private readonly options: RefillOptions,
  ) {
    const { target, sources } = refill;
    const [source] = sources;
    this.servers = running.file.servers;
    this.source = source;
    this.existing = running.state.layout.objects.find(({ id }) => id === target.id);
    // A read that fails now may work later, so a damaged source is deleted only if the administrator asks for that.
    const sourceStays = running.record.layout.objects.some(({ id }) => id === source?.id);
    this.keepDamage = options.salvage === true || sourceStays;
  }

  async prepare(): Promise<void> {
    const { running, source, existing } = this;
    const { target } = this.refill;
    if (existing && !existing.stale) throw new FsError('ECANCELED', 'a copy that is in use cannot be refilled');
    if (source) await this.retry(() => this.servers.call(source.server, 'trackChanges', running.trackingArgs(source)));
    const access = { ...running.accessToTarget(target, { mustExist: false }), minVersion: existing?.version ?? 0 };
    await this.callTarget(() => this.servers.call(target.server, 'beginFill', access));
  }

  /** Pulls the object one segment after another, and skips the segments that neither the source nor the target has. */
  async copyFirstPass(): Promise<void> {
    const { running, source, options } = this;
    if (!source) return;
    const { layout } = running.state;
    const columns = columnsOf(layout).filter(({ stripe }) =>
      copiesOf(layout, stripe).some(({ id }) => id === source.id),
    );
    const missedFrom = this.existing?.missedFrom ?? ALL_BLOCKS;
    // The workers share this offset. Infinity stops them all.
    let nextOffset = 0;
    const worker = async (): Promise<void> => {
      while (nextOffset < Infinity) {
        options.signal?.throwIfAborted();
        const offset = nextOffset;
        nextOffset += SEGMENT_BYTES;
        const nextData = await this.pull(offset, SEGMENT_BYTES, missedFrom).catch((error: unknown) => {
          nextOffset = Infinity;
          throw error;
        });
        nextOffset = nextData === null ? Infinity : Math.max(nextOffset, nextData - (nextData % SEGMENT_BYTES));
        // Regions can share an object. The offset has no place in the columns of the other regions.
        const fileOffset = largest(columns, (column) => toFileOffset(column, offset) ?? 0);
        running.cursor = Math.max(running.cursor, fileOffset);
        options.onProgress?.(running.cursor);
      }
    };
    await settleAll(Array.from({ length: SEGMENTS_AT_ONCE }, worker));
  }

  /** Pulls the units that have changed since the last pass, and returns how many there were. */
  async copyChanges(): Promise<number> {
    const { source } = this;
    if (!source) return 0;
    const args = { ...this.running.trackingArgs(source), since: this.changesSeen };
    const { offsets, upTo } = await this.retry(() => this.servers.call(source.server, 'listChanges', args));
    this.changesSeen = upTo;
    await forEachConcurrently(offsets, CHANGES_AT_ONCE, async (offset) => {
      await this.pull(offset, CHANGE_UNIT_BYTES, ALL_BLOCKS);
    });
    return offsets.length;
  }

  /** Syncing before the fence leaves little to sync while the writers wait. */
  async syncTarget(): Promise<void> {
    const { target } = this.refill;
    const access = this.running.accessToTarget(target, { mustExist: true });
    await this.callTarget(() => this.servers.call(target.server, 'sync', access));
  }

  /**
   * Stops all other clients' reads and writes of the sources. Returns the header of the first source, if there is one.
   */
  async fenceSources(): Promise<ObjectHeader[]> {
    const fenced = this.refill.sources.map((copy) =>
      this.running
        .retry([copy], () => this.servers.call(copy.server, 'fence', this.accessToSource(copy)))
        .catch((error: unknown) => {
          // A damaged or suspect copy refuses every other client too, so it needs no fence.
          if (copy !== this.source && isDamagedOrSuspect(error)) return undefined;
          throw error;
        }),
    );
    const [header] = await settleAll(fenced);
    return header ? [header] : [];
  }

  sealTarget(sourceHeaders: readonly ObjectHeader[]): Promise<Usage[number]> {
    const { target, sources } = this.refill;
    const recordedVersion = largest([target, ...sources], ({ version }) => version);
    return this.running.seal(target, sourceHeaders, recordedVersion);
  }

  private accessToSource(copy: StoredObject): ObjectAccess {
    const { file, sourceState, uid } = this.running;
    const hasOtherCopy = this.refill.sources.length > 1;
    return file.accessTo(copy, sourceState, uid, hasOtherCopy);
  }

  /** Returns the next offset at which either object has data, or null if there is none. */
  private async pull(offset: number, length: number, missedFrom: number): Promise<number | null> {
    const { target, sources } = this.refill;
    const args = {
      ...this.running.accessToTarget(target, { mustExist: true }),
      offset,
      length,
      sources: sources.map((copy) => ({ server: copy.server, access: this.accessToSource(copy) })),
      missedFrom,
      keepDamage: this.keepDamage,
    };
    const { copiedBytes, badBlocks, next } = await this.callTarget(() =>
      this.servers.call(target.server, 'pull', args),
    );
    this.badBlocks += badBlocks;
    // The rate limit must not prolong the time for which writers wait.
    if (!this.running.fenced) await this.options.pace?.(copiedBytes);
    return next;
  }

  private retry<T>(send: () => Promise<T>): Promise<T> {
    const { target } = this.refill;
    return this.running.retry(this.source ? [target, this.source] : [target], send);
  }

  /**
   * Like `retry`, but turns the target's own failures into `TargetError`s, so that the caller can pick another server.
   */
  private callTarget<T>(send: () => Promise<T>): Promise<T> {
    return this.retry(send).catch((error: unknown) => {
      if (NOT_TARGET_CODES.includes(codeOf(error))) throw error;
      throw new TargetError(this.refill.target, error);
    });
  }
}

/** Carries out `plan`, which was made for the state `planned`, while the file is in use. */
export async function refillCopies(
  file: PlacedFile,
  planned: FileState,
  plan: RepairPlan,
  options: RefillOptions,
): Promise<void> {
  const record = newMigrationRecord(plan.layout, REFILLING);
  const running = await RunningMigration.begin(file, planned.generation, record, BACKGROUND_UID);
  const refills = plan.refills.map((refill) => new ObjectRefill(running, refill, options));
  const forEachRefill = (step: (refill: ObjectRefill) => Promise<void>): Promise<void> =>
    forEachConcurrently(refills, OBJECTS_AT_ONCE, step);

  const copyChanges = async (): Promise<number> => {
    let total = 0;
    await forEachRefill(async (refill) => {
      const changes = await refill.copyChanges();
      total += changes;
    });
    return total;
  };

  const fill = async (): Promise<FillResult> => {
    if (running.state.trimTo !== null) throw new FsError('ECANCELED', 'the file is being truncated');
    await forEachRefill(async (refill) => {
      await refill.prepare();
      await refill.copyFirstPass();
      await refill.syncTarget();
    });
    await catchUp(copyChanges);
    running.fenced = true;
    const usage: Usage = [];
    await forEachRefill(async (refill) => {
      const sourceHeaders = await refill.fenceSources();
      await refill.copyChanges();
      usage.push(await refill.sealTarget(sourceHeaders));
    });
    return { usage, damaged: refills.some(({ badBlocks }) => badBlocks > 0) };
  };

  await running.complete({ fill, mayResume: () => false });
}
