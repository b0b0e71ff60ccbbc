import type { fileCalls } from '../../wire/calls/metadata.js';
import type { Operations } from './context.js';
import { toOpened, updateFile, withStale } from './files.js';
import { getFile } from './inodes.js';

/** What clients and checks have found out about a file's copies. */
export const copyOperations: Operations<
  typeof fileCalls,
  'markStale' | 'requestCheck' | 'recordCheck' | 'recordLabel'
> = {
  markStale(tx, { ino, generation, object, damaged }) {
    const inode = getFile(tx, ino);
    const { file } = inode;
    const fault = file.layout.objects.find(({ id }) => id === object)?.fault;
    const hasOnlyMissed = !damaged && !fault && !(file.mayDiffer && file.checkDue);
    const layout = withStale(file.layout, object, hasOnlyMissed ? generation + 1 : 0);
    if (generation !== file.generation || layout === file.layout) return toOpened(inode);
    return updateFile(tx, inode, { layout, generation: generation + 1 });
  },

  requestCheck(tx, { ino }) {
    const inode = getFile(tx, ino);
    const known =
      inode.file.checkDue || inode.file.layout.objects.some(({ fault }) => fault === 'lost' || fault === 'corrupt');
    if (!known) updateFile(tx, inode, { checkDue: true });
    return null;
  },

  recordCheck(tx, { ino, generation, verdicts, equalAt, done }) {
    const inode = getFile(tx, ino);
    const { file } = inode;
    if (generation !== file.generation) return toOpened(inode);
    let { layout } = file;
    let givenUp = false;
    for (const { id, verdict } of verdicts) {
      if (verdict === 'stale') {
        givenUp = true;
        layout = withStale(layout, id, 0);
      } else
        layout = {
          ...layout,
          objects: layout.objects.map((object) => (object.id === id ? { ...object, fault: verdict } : object)),
        };
    }
    const equal = equalAt === inode.attr.version && file.writers.length === 0;
    return updateFile(tx, inode, {
      layout,
      generation: generation + Number(givenUp),
      mayDiffer: file.mayDiffer && !equal,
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
