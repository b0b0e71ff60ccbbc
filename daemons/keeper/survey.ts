import { isDeepStrictEqual } from 'node:util';
import { forEachConcurrently } from '../../base/timing.js';
import type { Client } from '../../client-fuse/core/client.js';
import { allFilesets, describeInode, inodeNumbers, type InodeDescription } from '../../client-fuse/core/scan.js';
import { filesetOf, rootOf } from '../../policy/filesets.js';
import { groupBy, largest } from '../../policy/numbers.js';
import { reconcileFile } from '../../policy/restore.js';
import { OBJECT_BUCKETS } from '../../wire/calls/data.js';
import { ROOT_INO } from '../../wire/model/inode.js';
import { presentDataServers, type View } from '../../wire/model/view.js';
import { inventoryOf, labelOfUnnamed, surveyOf, writtenAtNs, type InventoryObject } from './inventory.js';

/** For the numbers that no disk shows: of directories, of empty files, and of files on a server that is down. */
const INODE_MARGIN = 2 ** 20;
const CALLS_AT_ONCE = 128;
const MAX_ATTEMPTS = 10;

/** Whether the keeper has yet to compare a restored store, or a replaced disk that is up, with the layouts. */
export function hasUnexaminedDisks(view: View): boolean {
  return (
    view.restoring ||
    presentDataServers(view).some(({ alive, surveyed, rebuilding }) => alive && (rebuilding || !surveyed))
  );
}

/**
 * Compares a restored namespace with the disks, and puts each file where it is now. The first survey ends the restore.
 * A server that was down then gets one of its own when it is back, while the files are in use.
 */
export class RestoreSurvey {
  private readonly view: View;
  private readonly servers: string[];
  private readonly newcomers: Set<string>;
  /** By file set. */
  private readonly highestIno = new Map<number, number>();
  private unnamedFiles = 0;

  constructor(private readonly client: Client) {
    this.view = client.session.link.view;
    const alive = presentDataServers(this.view).filter((server) => server.alive);
    this.servers = alive.map(({ id }) => id);
    this.newcomers = new Set(alive.flatMap(({ id, surveyed }) => (surveyed ? [] : id)));
  }

  async run(signal: AbortSignal): Promise<{ servers: string[]; unnamedFiles: number }> {
    const { link } = this.client.session;
    const buckets = groupBy(await inodeNumbers(link), (ino) => ino % OBJECT_BUCKETS);
    for (let bucket = 0; bucket < OBJECT_BUCKETS; bucket++) {
      signal.throwIfAborted();
      await this.surveyBucket(bucket, buckets.get(bucket) ?? []);
    }
    await this.skipNumbers();
    const outcome = { servers: [...this.newcomers], unnamedFiles: this.unnamedFiles };
    link.updateView(await link.callDelegate('endSurvey', outcome));
    return outcome;
  }

  private async surveyBucket(bucket: number, inos: readonly number[]): Promise<void> {
    const known = new Set(inos);
    for (let attempt = 1, left = inos; attempt === 1 || left.length > 0; attempt++) {
      if (attempt > MAX_ATTEMPTS)
        throw new Error(`inode ${left[0]} keeps changing while it is compared with the disks`);
      // The inodes are read first: an object that they know of and that is not found then is really missing.
      const files: InodeDescription[] = [];
      await forEachConcurrently(left, CALLS_AT_ONCE, async (ino) => {
        const inode = await describeInode(this.client, ino);
        if (inode?.file && inode.attr.nlink > 0) files.push(inode);
      });
      const found = await inventoryOf(this.client, this.servers, bucket);
      if (attempt === 1) for (const [ino, objects] of found) this.count(ino, objects, known.has(ino));
      const changed: number[] = [];
      await forEachConcurrently(files, CALLS_AT_ONCE, async (inode) => {
        if (!(await this.relocate(inode, found.get(inode.attr.ino) ?? []))) changed.push(inode.attr.ino);
      });
      left = changed;
    }
  }

  private count(ino: number, found: readonly InventoryObject[], named: boolean): void {
    if (found.some(({ server }) => this.newcomers.has(server)))
      this.highestIno.set(filesetOf(ino), Math.max(ino, this.highestIno.get(filesetOf(ino)) ?? 0));
    if (!named && (labelOfUnnamed(found)?.epoch ?? Infinity) < this.view.restoredEpoch) this.unnamedFiles++;
  }

  /** Returns false if the file has changed since it was described. */
  private async relocate({ attr, file }: InodeDescription, found: readonly InventoryObject[]): Promise<boolean> {
    const { view } = this;
    const concerned =
      view.restoring || [...found, ...(file?.layout.objects ?? [])].some(({ server }) => this.newcomers.has(server));
    if (!file || !concerned) return true;
    const { generation, layout, trimSeq, trimTo } = file;
    const known = { size: attr.size, generation, layout, trimSeq, trimTo };
    const facts = reconcileFile(known, surveyOf(view, this.servers, found));
    if (isDeepStrictEqual(facts, known) && !(view.restoring && file.move)) return true;
    // Once there are clients, they must learn that the layout has changed.
    if (!view.restoring) facts.generation++;
    const mtimeNs = writtenAtNs(facts) > writtenAtNs(known) ? writtenAtNs(facts) : attr.mtimeNs;
    return this.client.session.call('relocate', { ino: attr.ino, version: attr.version, facts: { ...facts, mtimeNs } });
  }

  private async skipNumbers(): Promise<void> {
    const { session } = this.client;
    const { link } = session;
    const { restoring } = this.view;
    const margin = restoring ? INODE_MARGIN : 0;
    const filesets = restoring ? await link.retry(() => allFilesets(link.member(link.view.delegate))) : [];
    const highestFileset = largest(this.highestIno.keys());
    await forEachConcurrently(
      new Set([filesetOf(ROOT_INO), ...filesets, ...this.highestIno.keys()]),
      CALLS_AT_ONCE,
      async (fileset) => {
        const ino = this.highestIno.get(fileset) ?? rootOf(fileset);
        await session.call('skipNumbers', {
          ino,
          margin,
          highestFileset: fileset === filesetOf(ROOT_INO) ? highestFileset : null,
        });
      },
    );
  }
}
