import { nowNs, type ObjectPlace } from '../../wire/model/inode.js';
import { keys, PREFIX } from '../keys.js';
import type { Ownership } from '../membership/ownership.js';
import { updateFile, withoutChangeTracking } from '../namespace/files.js';
import { eraseInode, getFile, type FileInode } from '../namespace/inodes.js';
import type { Store } from '../store/contract.js';
import type { Executor } from '../transactions/executor.js';
import { numberInKey, pagesWithPrefix } from '../transactions/scan.js';
import type { Transaction } from '../transactions/transaction.js';
import { queueForDeletion } from './garbage.js';
import type { Sessions } from './sessions.js';

/** A client that found a name just before it was removed may still open the file. */
const GRACE_NS = 500_000_000n;

function isDue({ attr, file }: FileInode): boolean {
  const ageNs = nowNs() - attr.ctimeNs;
  return attr.nlink === 0 ? ageNs > GRACE_NS || ageNs < -GRACE_NS : file.retired.length > 0 && !file.labelDue;
}

function allObjects({ file }: FileInode): ObjectPlace[] {
  return [...file.layout.objects, ...(file.move?.layout.objects ?? []), ...file.retired];
}

/**
 * Frees what no client can use any more: files without links, and the objects of earlier generations. It asks the
 * clients, so opening and closing a file leave no state here that a failover would have to rebuild.
 */
export class Reaper {
  constructor(
    private readonly store: Store,
    private readonly executor: Executor,
    private readonly ownership: Ownership,
    private readonly sessions: Sessions,
  ) {}

  async run(): Promise<void> {
    for await (const page of pagesWithPrefix(this.store, PREFIX.reap)) {
      const inos = page.map((entry) => numberInKey(entry, PREFIX.reap));
      const own = inos.filter((ino) => this.ownership.serves(ino));
      const inodes = await Promise.all(own.map((ino) => this.executor.run(ino, (tx) => this.dropDeadWriters(tx, ino))));
      await this.reap(inodes.flatMap((inode) => (inode && isDue(inode) ? inode : [])));
    }
  }

  private async reap(inodes: FileInode[]): Promise<void> {
    if (inodes.length === 0) return;
    const held = await this.sessions.queryOpenFiles(
      inodes.map(({ attr, file }) => ({ ino: attr.ino, generation: attr.nlink === 0 ? null : file.generation })),
    );
    const free = inodes
      .filter(({ attr }) => held && !held.has(attr.ino))
      .map((inode) => {
        const deleted = inode.attr.nlink === 0;
        return { ino: inode.attr.ino, deleted, objects: deleted ? allObjects(inode) : inode.file.retired };
      });
    await queueForDeletion(this.store, free);
    await Promise.all(
      free.map(({ ino, deleted, objects }) =>
        this.executor.run(ino, (tx) => {
          const inode = getFile(tx, ino);
          const kept = ({ id }: ObjectPlace): boolean => !objects.some((gone) => gone.id === id);
          if (!deleted) updateFile(tx, inode, { retired: inode.file.retired.filter(kept) });
          else if (!allObjects(inode).some(kept)) eraseInode(tx, inode);
        }),
      ),
    );
  }

  /** A writer may have died between two copies. Nothing says which is the better, so all stay until they are checked. */
  private dropDeadWriters(tx: Transaction, ino: number): FileInode | undefined {
    if (!tx.get(keys.inode(ino))) return undefined;
    const inode = getFile(tx, ino);

    const writers = inode.file.writers.filter((writer) => this.sessions.isLive(writer));
    if (writers.length < inode.file.writers.length) {
      updateFile(tx, inode, {
        writers,
        layout: withoutChangeTracking(inode.file.layout),
        mayDiffer: true,
        checkDue: true,
      });
    }
    return getFile(tx, ino);
  }
}
