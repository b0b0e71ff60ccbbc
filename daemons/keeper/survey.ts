import { isDeepStrictEqual } from 'node:util';
import { forEachConcurrently } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import { allFilesets, describeInode, inodeNumbers, type InodeDescription } from '../../client-fuse/core/scan.js';
import { filesetOf, rootOf } from '../../policy/filesets.js';
import { reconcileFile } from '../../policy/layout/restore.js';
import { groupBy, largest } from '../../policy/numbers.js';
import { OBJECT_BUCKETS } from '../../wire/calls/data.js';
import { ROOT_INO } from '../../wire/model/inode.js';
import { presentDataServers, type View } from '../../wire/model/view.js';
import { inventoryOf, labelOfUnnamed, surveyOf, writtenAtNs, type InventoryObject } from './inventory.js';
import { JournalReplay } from './journal-replay.js';

/**
 * A restore skips this many inode numbers beyond the highest that it finds. The margin covers the numbers that were in
 * use but appear on no disk: those of directories, of empty files, and of files on a server that is down.
 */
const INODE_MARGIN = 2 ** 20;
const CALLS_AT_ONCE = 128;
const MAX_ATTEMPTS = 10;

/** Whether a restored store, or a replaced disk that is up, still has to be compared with the files' layouts. */
export function hasUnexaminedDisks(view: View): boolean {
  return (
    view.restoring ||
    presentDataServers(view).some(({ alive, surveyed, rebuilding }) => alive && (rebuilding || !surveyed))
  );
}

/**
 * Compares a restored namespace with the disks, and updates each file's layout and size to what the disks hold. The
 * first survey ends the restore. A server that was down gets its own survey when it is back, while files are in use.
 */
export class RestoreSurvey {
  private readonly view: View;
  private readonly servers: string[];
  /** The servers that are up and have not been surveyed since the restore. */
  private readonly unsurveyed: Set<string>;
  /** The highest inode number that has objects or journal entries on those servers, by file set. */
  private readonly highestIno = new Map<number, number>();
  /** Counts the files from before the restore whose data is on the disks, but which the restored store lacks. */
  private unnamedFiles = 0;
  private readonly unknownWithObjects = new Set<number>();

  constructor(private readonly client: Client) {
    this.view = client.session.link.view;
    const alive = presentDataServers(this.view).filter((server) => server.alive);
    this.servers = alive.map(({ id }) => id);
    this.unsurveyed = new Set(alive.filter(({ surveyed }) => !surveyed).map(({ id }) => id));
  }

  /** An epoch is the time of its restore, in milliseconds. */
  private get restoredAtNs(): bigint {
    return BigInt(this.view.restoredEpoch) * 1_000_000n;
  }

  async run(signal: AbortSignal): Promise<{ servers: string[]; unnamedFiles: number }> {
    const { link } = this.client.session;
    const inos = await inodeNumbers(link);
    const buckets = groupBy(inos, (ino) => ino % OBJECT_BUCKETS);
    for (let bucket = 0; bucket < OBJECT_BUCKETS; bucket++) {
      signal.throwIfAborted();
      await this.surveyBucket(bucket, buckets.get(bucket) ?? []);
    }
    const late = this.view.restoring ? undefined : { servers: this.unsurveyed, restoredAtNs: this.restoredAtNs };
    const journal = new JournalReplay(this.client, this.servers, late);
    for (const ino of await journal.scan()) this.recordUsed(ino);
    await this.skipUsedInodeNumbers();
    await journal.apply(new Set(inos), this.unknownWithObjects);
    const outcome = { servers: [...this.unsurveyed], unnamedFiles: this.unnamedFiles };
    link.updateView(await link.callDelegate('endSurvey', outcome));
    return outcome;
  }

  /** Surveys one bucket of objects. `inos` are the inodes whose objects belong in it. */
  private async surveyBucket(bucket: number, inos: readonly number[]): Promise<void> {
    const known = new Set(inos);
    let pending = inos;
    for (let attempt = 1; attempt === 1 || pending.length > 0; attempt++) {
      if (attempt > MAX_ATTEMPTS)
        throw new Error(`inode ${pending[0]} keeps changing while it is compared with the disks`);
      // The inodes are read before the disks, so an object that an inode lists and no disk has is really missing.
      const files: InodeDescription[] = [];
      await forEachConcurrently(pending, CALLS_AT_ONCE, async (ino) => {
        const inode = await describeInode(this.client, ino);
        if (inode?.file && inode.attr.nlink > 0) files.push(inode);
      });
      const found = await inventoryOf(this.client, this.servers, bucket);
      if (attempt === 1) this.countFound(found, known);
      const changed: number[] = [];
      await forEachConcurrently(files, CALLS_AT_ONCE, async (inode) => {
        const isDone = await this.updateFile(inode, found.get(inode.attr.ino) ?? []);
        if (!isDone) changed.push(inode.attr.ino);
      });
      pending = changed;
    }
  }

  private recordUsed(ino: number): void {
    const fileset = filesetOf(ino);
    this.highestIno.set(fileset, Math.max(ino, this.highestIno.get(fileset) ?? 0));
  }

  private countFound(found: ReadonlyMap<number, readonly InventoryObject[]>, known: ReadonlySet<number>): void {
    for (const [ino, objects] of found) {
      if (objects.some(({ server }) => this.unsurveyed.has(server))) this.recordUsed(ino);
      if (known.has(ino)) continue;
      this.unknownWithObjects.add(ino);
      const label = labelOfUnnamed(objects);
      if (label && label.epoch < this.view.restoredEpoch) this.unnamedFiles++;
    }
  }

  /** Makes a file's record agree with the objects found. Returns false if the file has changed since it was read. */
  private async updateFile({ attr, file }: InodeDescription, found: readonly InventoryObject[]): Promise<boolean> {
    const { view } = this;
    if (!file) return true;
    const isAffected =
      view.restoring || [...found, ...file.layout.objects].some(({ server }) => this.unsurveyed.has(server));
    // An inline file that has been written since the restore is newer than any objects from before it.
    const isRewritten = file.inline && !view.restoring && attr.mtimeNs > this.restoredAtNs;
    if (!isAffected || isRewritten) return true;
    const { generation, layout, trimSeq, trimTo } = file;
    const known = { size: attr.size, generation, layout, trimSeq, trimTo };
    const facts = reconcileFile(known, surveyOf(view, this.servers, found));
    if (isDeepStrictEqual(facts, known) && !(view.restoring && file.move)) return true;
    // After the restore has ended, clients may have cached the layout. A new generation makes them fetch it again.
    if (!view.restoring) facts.generation++;
    const mtimeNs = writtenAtNs(facts) > writtenAtNs(known) ? writtenAtNs(facts) : attr.mtimeNs;
    return this.client.session.call('relocate', { ino: attr.ino, version: attr.version, facts: { ...facts, mtimeNs } });
  }

  /**
   * Keeps the restored store from reusing the numbers of the inodes and file sets that were created after its backup.
   */
  private async skipUsedInodeNumbers(): Promise<void> {
    const { session } = this.client;
    const { link } = session;
    const { restoring } = this.view;
    const margin = restoring ? INODE_MARGIN : 0;
    const filesets = restoring ? await link.retry(() => allFilesets(link.member(link.view.delegate))) : [];
    const highestFileset = largest(this.highestIno.keys());
    const rootFileset = filesetOf(ROOT_INO);
    const affected = new Set([rootFileset, ...filesets, ...this.highestIno.keys()]);
    await forEachConcurrently(affected, CALLS_AT_ONCE, async (fileset) => {
      const ino = this.highestIno.get(fileset) ?? rootOf(fileset);
      await session.call('skipNumbers', {
        ino,
        margin,
        highestFileset: fileset === rootFileset ? highestFileset : null,
      });
    });
  }
}
