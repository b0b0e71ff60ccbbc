// The server's side of a migration. A client, which the stored field `mover` names, copies the file's data to a new
// layout. The server only records the migration in the field `move`, and switches the layout in one commit.
import { LRUCache } from 'lru-cache';
import { FsError } from '../../base/errno.js';
import { regionsOf, type FileLayout } from '../../policy/layout/file-layout.js';
import { layoutProblem } from '../../policy/layout/layout.js';
import type { fileCalls } from '../../wire/calls/metadata.js';
import { SPILLING, type FileState, type MigrationState, type ObjectPlace } from '../../wire/model/inode.js';
import type { Operations } from './context.js';
import { toOpened, updateFile, withoutChangeTracking, withUsage } from './files.js';
import { dropContents } from './inline.js';
import { getFile, hasFault } from './inodes.js';

/** A migrating client reports its progress every second. */
const PROGRESS_TIMEOUT_MS = 4000;
/** A spill holds up all writers, and has little to copy. */
const SPILL_TIMEOUT_MS = 2000;

/**
 * Tracks which migrations still have a client that works on them. A wrong answer only costs time, because the file's
 * generation decides which client can finish.
 */
export class MigrationWatch {
  private readonly lastSeenMs = new LRUCache<number, number>({ max: 10_000 });

  recordProgress(migration: MigrationState): void {
    this.lastSeenMs.set(migration.id, performance.now());
  }

  isRunning(migration: MigrationState, timeoutMs = PROGRESS_TIMEOUT_MS): boolean {
    const lastSeenMs = this.lastSeenMs.get(migration.id);
    if (lastSeenMs !== undefined) return performance.now() - lastSeenMs < timeoutMs;
    // The migration may have reported to the file's previous owner, so its timeout starts now.
    this.recordProgress(migration);
    return true;
  }
}

/** Returns the file's retired objects, plus the objects of `dropped` that are in none of the `kept` layouts. */
function retiredAfter(file: FileState, dropped: FileLayout | undefined, ...kept: FileLayout[]): ObjectPlace[] {
  const ids = new Set(kept.flatMap(({ objects }) => objects.map(({ id }) => id)));
  const leaving = dropped?.objects.filter(({ id }) => !ids.has(id)) ?? [];
  return [...file.retired, ...leaving.map(({ id, server }) => ({ id, server }))];
}

function requireOwnMigration({ move: migration }: FileState, id: number, session: string): MigrationState {
  if (migration?.id !== id || migration.mover !== session)
    throw new FsError('ECANCELED', 'another client has taken over the migration');
  return migration;
}

export const migrationOperations: Operations<
  typeof fileCalls,
  'beginMigration' | 'reportMigration' | 'endMigration' | 'unblock'
> = {
  beginMigration(tx, { ino, generation, move: migration }, { session, migrationWatch, sessions }) {
    const inode = getFile(tx, ino);
    const { file } = inode;
    const problem = layoutProblem(regionsOf(migration.layout));
    if (problem) throw new FsError('EINVAL', problem);
    if (generation !== file.generation) throw new FsError('ECANCELED', 'the layout has changed');
    const old = file.move;
    if (file.inline !== (migration.basis === SPILLING)) throw new FsError('ECANCELED', 'the file has just spilled');
    const timeoutMs = file.inline ? SPILL_TIMEOUT_MS : PROGRESS_TIMEOUT_MS;
    if (old && old.mover !== session && migrationWatch.isRunning(old, timeoutMs) && sessions.isLive(old.mover)) {
      throw new FsError('EBUSY', 'the file is being migrated');
    }
    // The objects of a cancelled migration have been retired, so it cannot be resumed.
    if (migration.cursor > 0 && old?.id !== migration.id) throw new FsError('ECANCELED', 'the migration was cancelled');
    migrationWatch.recordProgress(migration);
    const retired = retiredAfter(file, old?.layout, file.layout, migration.layout);
    return updateFile(tx, inode, {
      move: { ...migration, mover: session },
      retired,
      // Taking over raises the generation, so that the previous client can no longer finish.
      generation: old ? generation + 1 : generation,
    });
  },

  reportMigration(tx, { ino, id, cursor }, { session, migrationWatch }) {
    const inode = getFile(tx, ino);
    const migration = requireOwnMigration(inode.file, id, session);
    migrationWatch.recordProgress(migration);
    return cursor === migration.cursor ? toOpened(inode) : updateFile(tx, inode, { move: { ...migration, cursor } });
  },

  endMigration(tx, { ino, id, generation, trimSeq, usage, damaged }, { session }) {
    const inode = getFile(tx, ino);
    const { file } = inode;
    const migration = requireOwnMigration(file, id, session);
    const ended = { move: null, generation: file.generation + 1 };
    // A call without usage cancels the migration.
    if (!usage) return updateFile(tx, inode, { ...ended, retired: retiredAfter(file, migration.layout, file.layout) });
    if (generation !== file.generation || trimSeq !== file.trimSeq) {
      throw new FsError('ECANCELED', 'the file has changed under the migration');
    }
    const current = new Map(file.layout.objects.map((object) => [object.id, object]));
    const filled = new Set(usage.map((object) => object.id));
    const objects = migration.layout.objects.map((object) =>
      filled.has(object.id) ? object : (current.get(object.id) ?? object),
    );
    // The new objects have not tracked the changes that a copy which is still stale has missed.
    const layout = withoutChangeTracking(withUsage({ ...migration.layout, objects }, usage, { exact: true }));
    const checkDue = file.checkDue || damaged || hasFault(inode);
    return updateFile(tx, inode, {
      ...ended,
      ...dropContents(tx, inode),
      layout,
      retired: retiredAfter(file, file.layout, layout),
      labelDue: true,
      checkDue,
    });
  },

  unblock(tx, { ino, generation }, { migrationWatch }) {
    const inode = getFile(tx, ino);
    const migration = inode.file.move;
    if (generation !== inode.file.generation || (migration && migrationWatch.isRunning(migration)))
      return toOpened(inode);
    return updateFile(tx, inode, { generation: generation + 1 });
  },
};
