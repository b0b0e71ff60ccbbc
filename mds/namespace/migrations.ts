import { LRUCache } from 'lru-cache';
import { FsError } from '../../base/errno.js';
import { regionsOf, type FileLayout } from '../../policy/file-layout.js';
import { layoutProblem } from '../../policy/layout.js';
import type { fileCalls } from '../../wire/calls/metadata.js';
import type { FileState, MigrationState, ObjectPlace } from '../../wire/model/inode.js';
import type { Operations } from './context.js';
import { toOpened, updateFile, withoutChangeTracking, withUsage } from './files.js';
import { getFile, hasFault } from './inodes.js';

/** Movers report every second. */
const PROGRESS_TIMEOUT_MS = 4000;

/** Knows which migrations still have a mover. A wrong answer costs only time: the generation decides who wins. */
export class MigrationWatch {
  private readonly lastSeenMs = new LRUCache<number, number>({ max: 10_000 });

  recordProgress(move: MigrationState): void {
    this.lastSeenMs.set(move.id, performance.now());
  }

  isRunning(move: MigrationState): boolean {
    const lastSeenMs = this.lastSeenMs.get(move.id);
    if (lastSeenMs === undefined) this.recordProgress(move);
    return lastSeenMs === undefined || performance.now() - lastSeenMs < PROGRESS_TIMEOUT_MS;
  }
}

/** Adds the objects of `dropped` that none of `kept` has to the retired ones. */
function retiredAfter(file: FileState, dropped: FileLayout | undefined, ...kept: FileLayout[]): ObjectPlace[] {
  const ids = new Set(kept.flatMap(({ objects }) => objects.map(({ id }) => id)));
  const leaving = dropped?.objects.filter(({ id }) => !ids.has(id)) ?? [];
  return [...file.retired, ...leaving.map(({ id, server }) => ({ id, server }))];
}

function requireOwnMigration({ move }: FileState, id: number, session: string): MigrationState {
  if (move?.id !== id || move.mover !== session) throw new FsError('ECANCELED', 'another mover has taken over');
  return move;
}

export const migrationOperations: Operations<
  typeof fileCalls,
  'beginMigration' | 'reportMigration' | 'endMigration' | 'unblock'
> = {
  beginMigration(tx, { ino, generation, move }, { session, migrationWatch, sessions }) {
    const inode = getFile(tx, ino);
    const { file } = inode;
    const problem = layoutProblem(regionsOf(move.layout));
    if (problem) throw new FsError('EINVAL', problem);
    if (generation !== file.generation) throw new FsError('ECANCELED', 'the layout has changed');
    const old = file.move;
    if (old && old.mover !== session && migrationWatch.isRunning(old) && sessions.isLive(old.mover)) {
      throw new FsError('EBUSY', 'the file is being migrated');
    }
    // A plan that was given up has had its objects retired, so it cannot be taken up again.
    if (move.cursor > 0 && old?.id !== move.id) throw new FsError('ECANCELED', 'the migration was given up');
    migrationWatch.recordProgress(move);
    const retired = retiredAfter(file, old?.layout, file.layout, move.layout);
    return updateFile(tx, inode, {
      move: { ...move, mover: session },
      retired,
      generation: generation + (old ? 1 : 0),
    });
  },

  reportMigration(tx, { ino, id, cursor }, { session, migrationWatch }) {
    const inode = getFile(tx, ino);
    const move = requireOwnMigration(inode.file, id, session);
    migrationWatch.recordProgress(move);
    return cursor === move.cursor ? toOpened(inode) : updateFile(tx, inode, { move: { ...move, cursor } });
  },

  endMigration(tx, { ino, id, generation, trimSeq, usage, damaged }, { session }) {
    const inode = getFile(tx, ino);
    const { file } = inode;
    const move = requireOwnMigration(file, id, session);
    const ended = { move: null, generation: file.generation + 1 };
    if (!usage) return updateFile(tx, inode, { ...ended, retired: retiredAfter(file, move.layout, file.layout) });
    if (generation !== file.generation || trimSeq !== file.trimSeq) {
      throw new FsError('ECANCELED', 'the file has changed under the migration');
    }
    const current = new Map(file.layout.objects.map((object) => [object.id, object]));
    const filled = new Set(usage.map((object) => object.id));
    const objects = move.layout.objects.map((object) =>
      filled.has(object.id) ? object : (current.get(object.id) ?? object),
    );
    // The objects just filled have no record of what a copy that is still stale has missed.
    const layout = withoutChangeTracking(withUsage({ ...move.layout, objects }, usage, true));
    const checkDue = file.checkDue || damaged || hasFault(inode);
    return updateFile(tx, inode, {
      ...ended,
      layout,
      retired: retiredAfter(file, file.layout, layout),
      labelDue: true,
      checkDue,
    });
  },

  unblock(tx, { ino, generation }, { migrationWatch }) {
    const inode = getFile(tx, ino);
    const { move } = inode.file;
    if (generation !== inode.file.generation || (move && migrationWatch.isRunning(move))) return toOpened(inode);
    return updateFile(tx, inode, { generation: generation + 1 });
  },
};
