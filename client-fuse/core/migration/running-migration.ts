// This folder changes a file's layout while the file is in use. A migration copies data from the objects of the old
// layout, its sources, to new objects, its targets:
//
//   1. It puts its plan on record with the metadata server, and makes the sources track their changes.
//   2. It copies everything in a first pass, and then the changes in shorter and shorter passes.
//   3. It fences the sources, which stops all other clients, and copies the last changes.
//   4. It seals the targets, and switches to the new layout in one commit.
//
// This file has what the two kinds of migration share. migrate.ts changes the stripes, and copies through the client.
// refill.ts keeps the stripes, and has the data servers copy from each other. In the client, space.ts migrates a file
// off a full server, and learner.ts migrates it to a layout that suits its workload.
import { codeOf, FsError } from '../../../base/errno.js';
import { PeriodicTask, settleAll } from '../../../base/timing.js';
import type { FileLayout, StoredObject } from '../../../policy/layout/file-layout.js';
import { largest } from '../../../policy/numbers.js';
import { firstObjectId } from '../../../policy/servers.js';
import { BACKGROUND_UID, type DataCalls, type ObjectAccess, type ObjectHeader } from '../../../wire/calls/data.js';
import type { Usage } from '../../../wire/calls/metadata.js';
import type { Args } from '../../../wire/calls/table.js';
import type { FileState, MigrationState } from '../../../wire/model/inode.js';
import { usageOf, type PlacedFile } from '../io/placed-file.js';
import { labelOf } from '../io/write-stamper.js';

const REPORT_INTERVAL_MS = 1000;
const FEW_CHANGES = 16;
const MAX_CATCH_UP_PASSES = 6;

export interface FillResult {
  /** The sizes and versions of the sealed targets. */
  usage: Usage;
  /** Whether bad blocks that no copy could supply have been carried over to a target. */
  damaged: boolean;
}

/** The part that differs between the kinds of migration. */
export interface MigrationSteps {
  /** Copies the data, fences the sources and seals the targets. */
  fill(): Promise<FillResult>;
  /** Whether the migration can be resumed after this error. */
  mayResume(error: unknown): boolean;
}

/** The metadata server fills in `mover`, which names the session that runs the migration. */
export function newMigrationRecord(layout: FileLayout, basis: string): MigrationState {
  return { id: firstObjectId(Math.random()), layout, cursor: 0, basis, mover: '' };
}

/**
 * Repeats `copyChanges`, which returns the number of changes that it has copied, until that number is small. The last
 * pass, which writers must wait for, is then short. A writer that is faster than the copying gets a limited number of
 * passes.
 */
export async function catchUp(copyChanges: () => Promise<number>): Promise<void> {
  for (let pass = 0; pass < MAX_CATCH_UP_PASSES; pass++) {
    const changes = await copyChanges();
    if (changes <= FEW_CHANGES) return;
  }
}

/** Stores the label of the current layout in the file's objects. The objects of earlier layouts can then be deleted. */
export async function labelObjects(file: PlacedFile): Promise<void> {
  const { state, servers } = file;
  const label = labelOf(file.attr, state, file.session.link.view.clusterEpoch);
  const reachable = state.layout.objects.filter(({ server, stale }) => !stale && servers.isUp(server));
  const labelling = reachable.map((copy) =>
    servers
      .call(copy.server, 'label', { ...file.accessTo(copy, state, BACKGROUND_UID), label })
      .catch((error: unknown) => {
        // A damaged object is left for a check to find. A restore would not trust its label anyway.
        if (codeOf(error) !== 'EUCLEAN') throw error;
      }),
  );
  await settleAll(labelling);
  await file.updateFrom((session, ino) => session.call('recordLabel', { ino, generation: state.generation }));
}

/** A migration that is on record with the metadata server. */
export class RunningMigration {
  /** The file offset that the first pass has reached. */
  cursor: number;
  /** Is set before the sources are fenced. From then on, writers may be waiting for the migration. */
  fenced = false;
  /** The file's state when the migration began. */
  readonly state: FileState;
  /**
   * `state` with the next generation. The sources are fenced at this generation, so only the migration can read them.
   */
  readonly sourceState: FileState;

  private constructor(
    readonly file: PlacedFile,
    /** What the metadata server stores as the file's `move`. */
    readonly record: MigrationState,
    readonly uid: number,
  ) {
    this.cursor = record.cursor;
    this.state = file.state;
    this.sourceState = { ...file.state, generation: file.state.generation + 1 };
  }

  /**
   * Fails with ECANCELED if the file is no longer at `generation`, and with EBUSY if another client is migrating it.
   */
  static async begin(
    file: PlacedFile,
    generation: number,
    record: MigrationState,
    uid: number,
  ): Promise<RunningMigration> {
    await file.updateFrom((session, ino) => session.call('beginMigration', { ino, generation, move: record }));
    return new RunningMigration(file, record, uid);
  }

  /**
   * Fills the targets, and switches to the new layout. After a failure the migration is cancelled, unless it can be
   * resumed and is not holding up writers; then it stays on record.
   */
  async complete(steps: MigrationSteps): Promise<void> {
    const reporting = new PeriodicTask(
      REPORT_INTERVAL_MS,
      () => this.reportProgress(),
      () => {
        // If the cause lasts, the migration meets it too: as a changed layout, or in the commit at the end.
      },
    ).runSoon(REPORT_INTERVAL_MS);
    try {
      await this.end(await steps.fill());
    } catch (error) {
      const staysOnRecord = steps.mayResume(error) && !this.fenced;
      const cleanup = staysOnRecord ? this.reportProgress() : this.end({ usage: null, damaged: false });
      await cleanup.catch(() => {
        // The caller needs the first error. The keeper finds the interrupted migration, and finishes it.
      });
      throw error;
    } finally {
      await reporting.stop();
    }
    await labelObjects(this.file).catch(() => {
      // The migration has succeeded. The file stays marked `labelDue`, so the keeper labels its objects.
    });
  }

  /** Returns the fields that every request to a target carries. */
  accessToTarget({ id }: StoredObject, { mustExist }: { mustExist: boolean }): ObjectAccess {
    const { file, state, uid } = this;
    return {
      ino: file.ino,
      object: id,
      generation: state.generation,
      uid,
      mustExist,
      minVersion: 0,
      hasOtherCopy: false,
    };
  }

  /** Returns the fields that identify this migration's tracking of changes in a source. */
  trackingArgs({ id }: StoredObject): Args<DataCalls, 'trackChanges'> {
    return { ino: this.file.ino, object: id, migrationId: this.record.id };
  }

  /** Marks `target` as complete, durably. It takes over the version and the file size from the fenced `sources`. */
  async seal(target: StoredObject, sources: readonly ObjectHeader[], minVersion: number): Promise<Usage[number]> {
    const { trimSeq } = this.state;
    const sourceVersion = largest(sources, (source) => source.version);
    // A size that was recorded before the last truncation no longer holds.
    const sourceEnd = largest(sources, (source) => (source.trimSeq === trimSeq ? source.fileEnd : 0));
    const args = {
      ...this.accessToTarget(target, { mustExist: true }),
      trimSeq,
      version: Math.max(minVersion, sourceVersion),
      fileEnd: Math.max(sourceEnd, this.file.attr.size),
    };
    const status = await this.retry([target], () => this.file.servers.call(target.server, 'seal', args));
    return usageOf(target.id, status);
  }

  /**
   * Retries `send` while a server restarts. It fails with ECANCELED once the file's layout has changed or the file has
   * been truncated. If the server of one of the `needed` objects is declared down, it fails with EHOSTUNREACH for a
   * source, and with EIO for a new object.
   */
  retry<T>(needed: readonly StoredObject[], send: () => Promise<T>): Promise<T> {
    const { file, state } = this;
    return file.session.link.retry((retried) => {
      if (file.state.generation !== state.generation || file.state.trimSeq !== state.trimSeq)
        throw new FsError('ECANCELED', 'the file has changed under the migration');
      const down = retried ? needed.find(({ server }) => file.servers.isDown(server)) : undefined;
      if (down) {
        const code = state.layout.objects.includes(down) ? 'EHOSTUNREACH' : 'EIO';
        throw new FsError(code, `data server ${down.server} is down`);
      }
      return send();
    });
  }

  /** The reports also show the metadata server that the migration is still running. */
  private reportProgress(): Promise<void> {
    return this.file.updateFrom((session, ino) =>
      session.call('reportMigration', { ino, id: this.record.id, cursor: this.cursor }),
    );
  }

  /** Switches to the new layout, or cancels the migration if `usage` is null. */
  private end(outcome: { usage: Usage | null; damaged: boolean }): Promise<void> {
    const { generation, trimSeq } = this.state;
    return this.file.updateFrom((session, ino) =>
      session.callOnce('endMigration', { ino, id: this.record.id, generation, trimSeq, ...outcome }),
    );
  }
}
