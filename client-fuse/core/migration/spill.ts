// Turns an inline file into a striped one. It is a migration whose source is the contents in the store, which the
// server keeps from changing while the migration is on record.
import { codeOf, FsError, messageOf } from '../../../base/errno.js';
import type { FileLayout } from '../../../policy/layout/file-layout.js';
import { SPILLING } from '../../../wire/model/inode.js';
import { ROOT_UID } from '../io/file-io.js';
import type { PlacedFile } from '../io/placed-file.js';
import { syncObjects, writeRange } from '../io/write.js';
import { newMigrationRecord, RunningMigration, type FillResult } from './running-migration.js';

/** The contents may have been synced, so the objects are synced before they take their place. */
async function copyContents(running: RunningMigration, layout: FileLayout): Promise<FillResult> {
  const { file } = running;
  const data = await file.readContents({ prefetch: false });
  if (!data) throw new FsError('ECANCELED', 'another client has moved the contents');
  const state = { ...running.state, layout };
  await running.retry([], async () => {
    if (layout.objects.some(({ server }) => file.servers.isDown(server)))
      throw new FsError('ECANCELED', 'a server of the new layout is down');
    if (data.length > 0) await writeRange(file, state, 0, data, ROOT_UID, /* appended */ false);
    await syncObjects(file, state, ROOT_UID, new Set());
  });
  return { usage: file.takeUsage(), damaged: false };
}

/** Makes one attempt. It fails with ERETRY if another client has got in the way. */
export async function spill(file: PlacedFile): Promise<void> {
  const requestedAtMs = performance.now();
  const { target, ...opened } = await file.session.call('prepareSpill', { ino: file.ino });
  file.update(opened, requestedAtMs, { ownChanges: target ? 0 : 1 });
  if (!target) return;
  try {
    const record = newMigrationRecord(target, SPILLING);
    const running = await RunningMigration.begin(file, opened.file.generation, record, ROOT_UID);
    await running.complete({ fill: () => copyContents(running, target), mayResume: () => false });
  } catch (error) {
    throw ['EBUSY', 'ECANCELED'].includes(codeOf(error)) ? new FsError('ERETRY', messageOf(error)) : error;
  }
}
