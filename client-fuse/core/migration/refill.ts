import { codeOf, FsError } from '../../../base/errno.js';
import { forEachConcurrently, settleAll } from '../../../base/timing.js';
import { columnsOf, toFileOffset, type StoredObject } from '../../../policy/file-layout.js';
import { largest } from '../../../policy/numbers.js';
import type { Refill, RepairPlan } from '../../../policy/redundancy.js';
import { firstObjectId } from '../../../policy/servers.js';
import type { ObjectAccess, ObjectHeader } from '../../../wire/calls/data.js';
import { BACKGROUND_UID, CHANGE_UNIT_BYTES, SEGMENT_BYTES } from '../../../wire/calls/data.js';
import type { Usage } from '../../../wire/calls/metadata.js';
import type { FileState } from '../../../wire/model/inode.js';
import { CopyError } from '../io/copies.js';
import type { PlacedFile } from '../io/placed-file.js';
import { FEW_CHANGES, MAX_CATCH_UP_PASSES, RunningMigration } from './running-migration.js';

/** The `basis` of a move that only refills objects. It is planned anew rather than resumed. */
export const REFILLING = 'refill';
/** For each object. */
const PULLS_AT_ONCE = 2;
const OBJECTS_AT_ONCE = 16;

export interface RefillOptions {
  /** Is awaited after each piece, with the bytes that it has moved. */
  pace?: ((bytes: number) => Promise<void>) | undefined;
  /** Hears how far into the file the copying has come. */
  onProgress?: ((offset: number) => void) | undefined;
  signal?: AbortSignal | undefined;
  /** Lets a damaged object be left, with its bad blocks still giving errors in the copy. */
  salvage?: boolean | undefined;
}

/** A failure of the server that was to take a copy, and not of the copy's source. */
export class TargetError extends CopyError {}

/** Has one server fill one object from the first of its sources. No byte passes through this client. */
class ObjectRefill {
  badBlocks = 0;
  private readonly source: StoredObject | undefined;
  /** The stale copy that is repaired where it is, if that is what the target is. */
  private readonly stale: StoredObject | undefined;
  private readonly keepDamage: boolean;
  private seenChanges = 0;

  constructor(
    private readonly running: RunningMigration,
    readonly refill: Refill,
    private readonly options: RefillOptions,
  ) {
    const { target, sources } = refill;
    const source = (this.source = sources[0]);
    this.stale = running.state.layout.objects.find(({ id }) => id === target.id);
    // A read that fails now may work later, so the damaged object must not be deleted unasked.
    this.keepDamage = !!options.salvage || running.move.layout.objects.some(({ id }) => id === source?.id);
  }

  async prepare(): Promise<void> {
    const { running, source, stale } = this;
    const { target } = this.refill;
    if (stale && !stale.stale) throw new FsError('ECANCELED', 'a copy that is in use cannot be refilled');
    if (source) await this.retry(() => this.servers.call(source.server, 'trackChanges', this.watchOf(source)));
    const access = { ...running.accessTo(target, false), minVersion: stale?.version ?? 0 };
    await this.onTarget(() => this.servers.call(target.server, 'beginFill', access));
  }

  /** Segments that neither object has are skipped. */
  async copyAll(): Promise<void> {
    const { source, options } = this;
    const { layout } = this.running.state;
    const lanes = columnsOf(layout).filter(({ stripe }) =>
      stripe.copies.some((index) => layout.objects[index]?.id === source?.id),
    );
    let next = source ? 0 : Infinity;
    const work = async (): Promise<void> => {
      for (let offset = next; offset < Infinity; offset = next) {
        options.signal?.throwIfAborted();
        next = offset + SEGMENT_BYTES;
        const following = await this.pull(offset, SEGMENT_BYTES, this.stale?.missedFrom ?? 0).catch(
          (error: unknown) => {
            next = Infinity;
            throw error;
          },
        );
        next = Math.max(next, following === null ? Infinity : following - (following % SEGMENT_BYTES));
        this.running.cursor = Math.max(
          this.running.cursor,
          largest(lanes, (lane) => toFileOffset(lane, offset) ?? 0),
        );
        options.onProgress?.(this.running.cursor);
      }
    };
    await settleAll(Array.from({ length: PULLS_AT_ONCE }, work));
  }

  /** Returns how many units had changed. */
  async copyChanges(): Promise<number> {
    const { source } = this;
    if (!source) return 0;
    const args = { ...this.watchOf(source), since: this.seenChanges };
    const { offsets, upTo } = await this.retry(() => this.servers.call(source.server, 'listChanges', args));
    this.seenChanges = upTo;
    await forEachConcurrently(
      offsets,
      4 * PULLS_AT_ONCE,
      async (offset) => void (await this.pull(offset, CHANGE_UNIT_BYTES, 0)),
    );
    return offsets.length;
  }

  /** Syncing before the fence leaves little to sync while the writers wait. */
  async sync(): Promise<void> {
    const { target } = this.refill;
    await this.onTarget(() => this.servers.call(target.server, 'sync', this.running.accessTo(target, true)));
  }

  /** Stops all other clients' reads and writes of these copies, and returns the header of the one that is read. */
  async fenceSources(): Promise<ObjectHeader[]> {
    const fenced = this.refill.sources.map((copy) =>
      this.running
        .retry([copy], () => this.servers.call(copy.server, 'fence', this.accessToSource(copy)))
        .catch((error: unknown) => {
          // No client can use a copy that refuses us so.
          if (copy !== this.source && ['EUCLEAN', 'ESUSPECT'].includes(codeOf(error))) return undefined;
          throw error;
        }),
    );
    const [header] = await settleAll(fenced);
    return header ? [header] : [];
  }

  seal(headers: readonly ObjectHeader[]): Promise<Usage[number]> {
    const { target, sources } = this.refill;
    return this.running.seal(
      target,
      headers,
      largest([target, ...sources], ({ version }) => version),
    );
  }

  private get servers() {
    return this.running.file.parts.servers;
  }

  private watchOf({ id }: StoredObject) {
    return { ino: this.running.file.ino, object: id, migrationId: this.running.move.id };
  }

  private accessToSource(copy: StoredObject): ObjectAccess {
    const { file, sourceState, uid } = this.running;
    return file.accessTo(copy, sourceState, uid, this.refill.sources.length > 1);
  }

  private async pull(offset: number, length: number, missedFrom: number): Promise<number | null> {
    const { target, sources } = this.refill;
    const args = {
      ...this.running.accessTo(target, true),
      offset,
      length,
      sources: sources.map((copy) => ({ server: copy.server, access: this.accessToSource(copy) })),
      missedFrom,
      keepDamage: this.keepDamage,
    };
    const { copiedBytes, badBlocks, next } = await this.onTarget(() => this.servers.call(target.server, 'pull', args));
    this.badBlocks += badBlocks;
    if (!this.running.fenced) await this.options.pace?.(copiedBytes);
    return next;
  }

  private retry<T>(send: () => Promise<T>): Promise<T> {
    return this.running.retry([this.refill.target, ...this.refill.sources.slice(0, 1)], send);
  }

  private onTarget<T>(send: () => Promise<T>): Promise<T> {
    return this.retry(send).catch((error: unknown) => {
      const others = ['ECANCELED', 'ESTALE', 'EREMOTEIO', 'EBADMSG', 'EHOSTUNREACH'].includes(codeOf(error));
      throw others ? error : new TargetError(this.refill.target, error);
    });
  }
}

/** Carries out a repair plan while the file is in use. The file's bytes keep their places within their objects. */
export async function refillCopies(
  file: PlacedFile,
  planned: FileState,
  plan: RepairPlan,
  options: RefillOptions,
): Promise<void> {
  const move = { id: firstObjectId(Math.random()), layout: plan.layout, cursor: 0, basis: REFILLING, mover: '' };
  const running = await RunningMigration.begin(file, planned.generation, move, BACKGROUND_UID);
  const refills = plan.refills.map((refill) => new ObjectRefill(running, refill, options));
  const onAll = (step: (refill: ObjectRefill) => Promise<void>): Promise<void> =>
    forEachConcurrently(refills, OBJECTS_AT_ONCE, step);
  const fill = async (): Promise<{ usage: Usage; damaged: boolean }> => {
    if (running.state.trimTo !== null) throw new FsError('ECANCELED', 'the file is being truncated');
    await onAll(async (refill) => {
      await refill.prepare();
      await refill.copyAll();
      await refill.sync();
    });
    for (let round = 0, changes = Infinity; round < MAX_CATCH_UP_PASSES && changes > FEW_CHANGES; round++) {
      changes = 0;
      await onAll(async (refill) => {
        const units = await refill.copyChanges();
        changes += units;
      });
    }
    running.fenced = true;
    const usage: Usage = [];
    await onAll(async (refill) => {
      const headers = await refill.fenceSources();
      await refill.copyChanges();
      usage.push(await refill.seal(headers));
    });
    return { usage, damaged: refills.some(({ badBlocks }) => badBlocks > 0) };
  };
  await running.complete(fill, () => false);
}
