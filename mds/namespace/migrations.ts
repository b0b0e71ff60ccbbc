import { LRUCache } from 'lru-cache';
import { FsError } from '../../base/errno.js';
import { regionsOf, type FileLayout } from '../../policy/file-layout.js';
import { layoutProblem } from '../../policy/layout.js';
import type { fileCalls } from '../../wire/calls/metadata.js';
import type { FileState, MigrationState, ObjectPlace } from '../../wire/model/inode.js';
import type { Operations } from './context.js';
import { opened, updateFile, withoutRecords, withUsage } from './files.js';
import { getFile, hasFault } from './inodes.js';

/** Movers report every second. */
const MOVER_SILENCE_MS = 4000;

/** Knows which migrations still have a mover. A wrong answer costs only time: the generation decides who wins. */
export class MoveWatch {
  private readonly heardAtMs = new LRUCache<number, number>({ max: 10_000 });

  hear(move: MigrationState): void {
    this.heardAtMs.set(move.id, performance.now());
  }

  isRunning(move: MigrationState): boolean {
    const heardAtMs = this.heardAtMs.get(move.id);
    if (heardAtMs === undefined) this.hear(move);
    return heardAtMs === undefined || performance.now() - heardAtMs < MOVER_SILENCE_MS;
  }
}

/** Adds the objects of `dropped` that none of `kept` has to the retired ones. */
function retire(file: FileState, dropped: FileLayout | undefined, ...kept: FileLayout[]): ObjectPlace[] {
  const ids = new Set(kept.flatMap(({ objects }) => objects.map(({ id }) => id)));
  const leaving = dropped?.objects.filter(({ id }) => !ids.has(id)) ?? [];
  return [...file.retired, ...leaving.map(({ id, server }) => ({ id, server }))];
}

function ownMove({ move }: FileState, id: number, session: string): MigrationState {
  if (move?.id !== id || move.mover !== session) throw new FsError('ECANCELED', 'another mover has taken over');
  return move;
}

export const moveOperations: Operations<
  typeof fileCalls,
  'beginMigration' | 'reportMigration' | 'endMigration' | 'unblock'
> = {
  beginMigration(tx, { ino, generation, move }, { session, moveWatch, sessions }) {
    const inode = getFile(tx, ino);
    const { file } = inode;
    const problem = layoutProblem(regionsOf(move.layout));
    if (problem) throw new FsError('EINVAL', problem);
    if (generation !== file.generation) throw new FsError('ECANCELED', 'the layout has changed');
    const old = file.move;
    if (old && old.mover !== session && moveWatch.isRunning(old) && sessions.isLive(old.mover)) {
      throw new FsError('EBUSY', 'the file is being migrated');
    }
    // A plan that was given up has had its objects retired, so it cannot be taken up again.
    if (move.cursor > 0 && old?.id !== move.id) throw new FsError('ECANCELED', 'the migration was given up');
    moveWatch.hear(move);
    const retired = retire(file, old?.layout, file.layout, move.layout);
    return updateFile(tx, inode, {
      move: { ...move, mover: session },
      retired,
      generation: generation + (old ? 1 : 0),
    });
  },

  reportMigration(tx, { ino, id, cursor }, { session, moveWatch }) {
    const inode = getFile(tx, ino);
    const move = ownMove(inode.file, id, session);
    moveWatch.hear(move);
    return cursor === move.cursor ? opened(inode) : updateFile(tx, inode, { move: { ...move, cursor } });
  },

  endMigration(tx, { ino, id, generation, trimSeq, usage, damaged }, { session }) {
    const inode = getFile(tx, ino);
    const { file } = inode;
    const move = ownMove(file, id, session);
    const ended = { move: null, generation: file.generation + 1 };
    if (!usage) return updateFile(tx, inode, { ...ended, retired: retire(file, move.layout, file.layout) });
    if (generation !== file.generation || trimSeq !== file.trimSeq) {
      throw new FsError('ECANCELED', 'the file has changed under the migration');
    }
    const current = new Map(file.layout.objects.map((object) => [object.id, object]));
    const filled = new Set(usage.map((object) => object.id));
    const objects = move.layout.objects.map((object) =>
      filled.has(object.id) ? object : (current.get(object.id) ?? object),
    );
    // The objects just filled have no record of what a copy that is still stale has missed.
    const layout = withoutRecords(withUsage({ ...move.layout, objects }, usage, true));
    const checkDue = file.checkDue || damaged || hasFault(inode);
    return updateFile(tx, inode, {
      ...ended,
      layout,
      retired: retire(file, file.layout, layout),
      labelDue: true,
      checkDue,
    });
  },

  unblock(tx, { ino, generation }, { moveWatch }) {
    const inode = getFile(tx, ino);
    const { move } = inode.file;
    if (generation !== inode.file.generation || (move && moveWatch.isRunning(move))) return opened(inode);
    return updateFile(tx, inode, { generation: generation + 1 });
  },
};
