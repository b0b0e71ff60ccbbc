// What every change of a file's layout shares: it is on record while it runs, and ends in one commit.
import { codeOf, FsError } from '../../../base/errno.js';
import { PeriodicTask, settleAll } from '../../../base/timing.js';
import type { StoredObject } from '../../../policy/file-layout.js';
import { largest } from '../../../policy/numbers.js';
import { BACKGROUND_UID, type ObjectAccess, type ObjectHeader } from '../../../wire/calls/data.js';
import type { Usage } from '../../../wire/calls/metadata.js';
import type { FileState, MigrationState } from '../../../wire/model/inode.js';
import { usageOf, type PlacedFile } from '../io/placed-file.js';
import { labelOf } from '../io/write-stamper.js';

const REPORT_MS = 1000;
/** Writers are stopped for the last changes once there are this few, or after this many rounds. */
export const FEW_CHANGES = 16;
export const MAX_CATCH_UP_PASSES = 6;

/** Gives the objects the label of the layout in force, and so lets the objects of earlier layouts be deleted. */
export async function labelObjects(file: PlacedFile): Promise<void> {
  const { state } = file;
  const { servers, session } = file.parts;
  const label = labelOf(file.attr, state, session.link.view.clusterEpoch);
  const reachable = state.layout.objects.filter(({ server, stale }) => !stale && servers.isUp(server));
  const labelling = reachable.map((copy) =>
    servers
      .call(copy.server, 'label', { ...file.accessTo(copy, state, BACKGROUND_UID, false), label })
      .catch((error: unknown) => {
        // A damaged object is for a check to find, and is no witness anyway.
        if (codeOf(error) !== 'EUCLEAN') throw error;
      }),
  );
  await settleAll(labelling);
  await file.updateFrom((_, ino) => session.call('recordLabel', { ino, generation: state.generation }));
}

export class RunningMigration {
  /** How far the first copying has come. */
  cursor: number;
  /** The sources have been fenced, so writers are waiting. */
  fenced = false;
  /** The file as it was when the move began. */
  readonly state: FileState;
  /** The same with a generation that passes the move's own fence. */
  readonly sourceState: FileState;

  private constructor(
    readonly file: PlacedFile,
    readonly move: MigrationState,
    readonly uid: number,
  ) {
    this.cursor = move.cursor;
    this.state = file.state;
    this.sourceState = { ...file.state, generation: file.state.generation + 1 };
  }

  static async begin(
    file: PlacedFile,
    generation: number,
    move: MigrationState,
    uid: number,
  ): Promise<RunningMigration> {
    await file.updateFrom((session, ino) => session.call('beginMigration', { ino, generation, move }));
    return new RunningMigration(file, move, uid);
  }

  /**
   * Switches to the new layout once `fill` has filled its objects. After a failure that `mayResume`, the plan stays on
   * record unless it holds up a writer.
   */
  async complete(
    fill: () => Promise<{ usage: Usage; damaged: boolean }>,
    mayResume: (error: unknown) => boolean,
  ): Promise<void> {
    // A report that fails shows as a changed layout, or in the commit at the end.
    const reporting = new PeriodicTask(
      REPORT_MS,
      () => this.report(),
      () => {},
    ).runSoon(REPORT_MS);
    try {
      await this.end(await fill());
    } catch (error) {
      // If this fails too, the keeper finds the move abandoned.
      await (mayResume(error) && !this.fenced ? this.report() : this.end({ usage: null, damaged: false })).catch(
        () => {},
      );
      throw error;
    } finally {
      await reporting.stop();
    }
    // The keeper labels what is left.
    await labelObjects(this.file).catch(() => {});
  }

  /** For an object that the move fills. */
  accessTo({ id }: StoredObject, mustExist: boolean): ObjectAccess {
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

  /** Ends the filling of `target` with the bytes of the fenced `sources`, whose version and size it takes over. */
  async seal(target: StoredObject, sources: readonly ObjectHeader[], leastVersion: number): Promise<Usage[number]> {
    const { trimSeq } = this.state;
    const version = Math.max(
      leastVersion,
      largest(sources, (source) => source.version),
    );
    const reached = largest(sources, (source) => (source.trimSeq === trimSeq ? source.fileEnd : 0));
    const args = { ...this.accessTo(target, true), trimSeq, version, fileEnd: Math.max(reached, this.file.attr.size) };
    return usageOf(
      target.id,
      await this.retry([target], () => this.file.parts.servers.call(target.server, 'seal', args)),
    );
  }

  /** Waits for a server that restarts, but not on a layout that has passed, or on one of `needed` that is down. */
  retry<T>(needed: readonly StoredObject[], send: () => Promise<T>): Promise<T> {
    const { file, state } = this;
    return file.parts.session.link.retry((retried) => {
      if (file.state.generation !== state.generation || file.state.trimSeq !== state.trimSeq)
        throw new FsError('ECANCELED', 'the file has changed under the migration');
      const down = retried && needed.find(({ server }) => file.parts.servers.isDown(server));
      if (down)
        throw new FsError(
          state.layout.objects.includes(down) ? 'EHOSTUNREACH' : 'EIO',
          `data server ${down.server} is down`,
        );
      return send();
    });
  }

  private report(): Promise<void> {
    return this.file.updateFrom((session, ino) =>
      session.call('reportMigration', { ino, id: this.move.id, cursor: this.cursor }),
    );
  }

  private end(outcome: { usage: Usage | null; damaged: boolean }): Promise<void> {
    const { generation, trimSeq } = this.state;
    return this.file.updateFrom((session, ino) =>
      session.callOnce('endMigration', { ino, id: this.move.id, generation, trimSeq, ...outcome }),
    );
  }
}
