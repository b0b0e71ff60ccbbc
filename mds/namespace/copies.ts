// Operations that record what clients and the keeper have found out about a file's copies.
import type { fileCalls } from '../../wire/calls/metadata.js';
import type { Operations } from './context.js';
import { toOpened, updateFile, withStale } from './files.js';
import { getFile } from './inodes.js';

export const copyOperations: Operations<
  typeof fileCalls,
  'markStale' | 'requestCheck' | 'recordCheck' | 'recordLabel'
> = {
  markStale(tx, { ino, generation, object, damaged }) {
    const inode = getFile(tx, ino);
    const { file } = inode;
    const fault = file.layout.objects.find(({ id }) => id === object)?.fault;
    // A copy that has only missed writes can catch up from the blocks changed since the next generation. Any other
    // must be compared in full, which a `missedFrom` of 0 asks for.
    const onlyMissedWrites = !damaged && !fault && !(file.mayDiffer && file.checkDue);
    const layout = withStale(file.layout, object, onlyMissedWrites ? generation + 1 : 0);
    if (generation !== file.generation || layout === file.layout) return toOpened(inode);
    return updateFile(tx, inode, { layout, generation: generation + 1 });
  },

  requestCheck(tx, { ino }) {
    const inode = getFile(tx, ino);
    const alreadyKnown =
      inode.file.checkDue || inode.file.layout.objects.some(({ fault }) => fault === 'lost' || fault === 'corrupt');
    if (!alreadyKnown) updateFile(tx, inode, { checkDue: true });
    return null;
  },

  recordCheck(tx, { ino, generation, verdicts, equalAt, done }) {
    const inode = getFile(tx, ino);
    const { file } = inode;
    if (generation !== file.generation) return toOpened(inode);
    let { layout } = file;
    let anyStale = false;
    for (const { id, verdict } of verdicts) {
      if (verdict === 'stale') {
        anyStale = true;
        layout = withStale(layout, id, 0);
      } else {
        const objects = layout.objects.map((object) => (object.id === id ? { ...object, fault: verdict } : object));
        layout = { ...layout, objects };
      }
    }
    // The copies are still equal only if the file has not changed since the check, and nobody is writing it.
    const copiesEqual = equalAt === inode.attr.version && file.writers.length === 0;
    return updateFile(tx, inode, {
      layout,
      generation: anyStale ? generation + 1 : generation,
      mayDiffer: file.mayDiffer && !copiesEqual,
      checkDue: file.checkDue && !done,
    });
  },

  recordLabel(tx, { ino, generation }) {
    const inode = getFile(tx, ino);
    const { file } = inode;
    return file.labelDue && generation === file.generation
      ? updateFile(tx, inode, { labelDue: false })
      : toOpened(inode);
  },
};
