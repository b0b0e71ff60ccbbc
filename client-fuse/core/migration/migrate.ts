import { codeOf, FsError } from '../../../base/errno.js';
import { settleAll, sleep } from '../../../base/timing.js';
import type { FileLayout, Range } from '../../../policy/file-layout.js';
import { BLOCK_BYTES } from '../../../policy/layout.js';
import { firstObjectId } from '../../../policy/servers.js';
import { BACKGROUND_UID } from '../../../wire/calls/data.js';
import type { Usage } from '../../../wire/calls/metadata.js';
import { MAX_FILE_BYTES, type FileState, type MigrationState } from '../../../wire/model/inode.js';
import { CopyError, markStale } from '../io/copies.js';
import type { PlacedFile } from '../io/placed-file.js';
import { REQUEST_BYTES } from '../io/pool.js';
import { Copier, freshObjects } from './copier.js';
import { FEW_CHANGES, MAX_CATCH_UP_PASSES, RunningMigration } from './running-migration.js';

const MAX_ATTEMPTS = 30;

const COPIES_AT_ONCE = 8;

export interface MigrationOptions {
  bytesPerSecond?: number | undefined;
  /** A writer is waiting for it, so it does not run as background work. */
  urgent?: boolean;
  /** Hears how far into the file the copy has come. */
  onProgress?: (offset: number) => void;
  /** Stops the copying, and leaves the migration to be resumed. */
  signal?: AbortSignal | undefined;
}

/** Gives the layout to move to, or nothing if the file is right as it is. */
export type Planner = (state: FileState) => FileLayout | undefined;

/** What an earlier mover's work is worth only while it stays the same. */
function basisOf({ layout, trimSeq }: FileState): string {
  return [trimSeq, ...layout.objects.flatMap(({ id, stale }) => (stale ? [] : id))].join();
}

/** The same plan in objects that nobody has written to. */
function renewed(current: FileLayout, target: FileLayout): FileLayout {
  const [fresh, firstId] = [new Set(freshObjects(current, target)), firstObjectId(Math.random())];
  return {
    ...target,
    objects: target.objects.map((object, index) => (fresh.has(object) ? { ...object, id: firstId + index } : object)),
  };
}

/**
 * Copies a file to a new layout while it is in use, and switches to that in one commit. If `plan` gives the layout of
 * a migration whose mover has stopped, that one is resumed. Returns whether the layout has changed.
 */
export async function migrate(file: PlacedFile, options: MigrationOptions, plan: Planner): Promise<boolean> {
  let [target, basis]: [FileLayout | undefined, FileLayout | undefined] = [undefined, undefined];
  for (let attempt = 1; ; attempt++) {
    await file.refresh();
    const state = await file.withLayoutRetry((current) => withoutDownCopies(file, current));
    const sameObjects = basis && freshObjects(basis, state.layout).length === 0;
    target = sameObjects && target ? renewed(state.layout, target) : plan(state);
    basis = state.layout;
    if (!target) return false;
    try {
      await Restriping.run(file, options, state, target);
      return true;
    } catch (error) {
      if (!['ECANCELED', 'ESTALE'].includes(codeOf(error)) || attempt === MAX_ATTEMPTS) throw error;
    }
  }
}

/** A copy that cannot be fenced must not be used afterwards. */
async function withoutDownCopies(file: PlacedFile, state: FileState): Promise<FileState> {
  const { servers, session } = file.parts;
  for (const copy of state.layout.objects) {
    const lost = servers.isDown(copy.server) || session.link.dataServer(copy.server)?.duty === 'removed';
    if (lost && !copy.stale) await markStale(file, file.state, new CopyError(copy, new FsError('ERETRY')));
  }
  return file.state;
}

class Restriping {
  private readonly copier: Copier;

  private constructor(
    private readonly running: RunningMigration,
    private readonly options: MigrationOptions,
  ) {
    this.copier = new Copier(running);
  }

  static async run(file: PlacedFile, options: MigrationOptions, planned: FileState, layout: FileLayout): Promise<void> {
    const { move: old, generation } = planned;
    const resumed = old?.layout === layout;
    const move: MigrationState = resumed
      ? old
      : { id: firstObjectId(Math.random()), layout, cursor: 0, basis: basisOf(planned), mover: '' };
    const running = await RunningMigration.begin(file, generation, move, options.urgent ? 0 : BACKGROUND_UID);
    await running.complete(
      async () => ({ usage: await new Restriping(running, options).fill(resumed), damaged: false }),
      (error) => !!options.signal?.aborted || ['ECANCELED', 'EHOSTUNREACH'].includes(codeOf(error)),
    );
  }

  private async fill(resumed: boolean): Promise<Usage> {
    const { copier } = this;
    const { move, state } = this.running;
    const watched = await copier.watch();
    if (move.basis !== basisOf(state) || state.trimTo !== null || (resumed && !watched))
      throw new FsError('ECANCELED', 'the earlier work cannot be trusted');
    await copier.claim(move.cursor > 0).catch((error: unknown) => {
      throw codeOf(error) === 'EUCLEAN' && resumed ? new FsError('ECANCELED', 'the earlier work is lost') : error;
    });
    await this.copyOnce();
    return this.catchUp();
  }

  private async copyOnce(): Promise<void> {
    const { copier, running } = this;
    const { bytesPerSecond = Infinity, onProgress, signal } = this.options;
    const pieceBytes = Math.max(
      BLOCK_BYTES,
      Math.min(REQUEST_BYTES, 2 ** Math.floor(Math.log2(bytesPerSecond / COPIES_AT_ONCE / 4))),
    );
    const startMs = performance.now();
    let copiedBytes = 0;
    for (let from = Math.max(running.cursor, copier.firstOffset); from < MAX_FILE_BYTES; from = running.cursor) {
      signal?.throwIfAborted();
      const found = await copier.nextData(from);
      if (found === Infinity) return;
      const offset = found - (found % BLOCK_BYTES);
      const pieces = Array.from({ length: COPIES_AT_ONCE }, (_, index) => ({
        offset: offset + index * pieceBytes,
        length: pieceBytes,
      }));
      const inFile = pieces
        .filter((piece) => piece.offset < MAX_FILE_BYTES)
        .map((piece) => ({ ...piece, length: Math.min(pieceBytes, MAX_FILE_BYTES + 1 - piece.offset) }));
      for (const bytes of await settleAll(inFile.map((piece) => copier.copy(piece, false)))) copiedBytes += bytes;
      running.cursor = Math.min(MAX_FILE_BYTES, offset + COPIES_AT_ONCE * pieceBytes);
      onProgress?.(running.cursor);
      const aheadMs = startMs + (1000 * copiedBytes) / bytesPerSecond - performance.now();
      if (aheadMs > 0) await sleep(aheadMs);
    }
  }

  private async catchUp(): Promise<Usage> {
    const { copier } = this;
    const copyAll = async (ranges: Range[]): Promise<number> => {
      for (let at = 0; at < ranges.length; at += 2 * COPIES_AT_ONCE) {
        await settleAll(ranges.slice(at, at + 2 * COPIES_AT_ONCE).map((range) => copier.copy(range, true)));
      }
      return ranges.length;
    };
    // Syncing now leaves little to sync while the writers wait.
    await copier.sync();
    for (let round = 0; round < MAX_CATCH_UP_PASSES && (await copyAll(await copier.changes())) > FEW_CHANGES; round++);
    this.running.fenced = true;
    const sources = await copier.fenceSources();
    await copyAll(await copier.changes());
    return copier.seal(sources);
  }
}
