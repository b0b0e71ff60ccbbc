import { fstatSync, ftruncateSync } from 'node:fs';
import { dirname } from 'node:path';
import { native } from '../../base/native.js';
import { syncData, syncDirectory } from '../../base/sync.js';
import { SharedTask } from '../../base/timing.js';
import type { ObjectName } from '../../wire/calls/cluster.js';
import { checksumListBytes, checksumsOf } from '../../wire/checksums.js';
import type { DataDirectory } from '../directory.js';
import { writeFully } from './blocks.js';
import {
  ceilBlock,
  dataPosition,
  fileBytes,
  floorBlock,
  offsetAt,
  PAGE_BYTES,
  segmentEnd,
  sumsPosition,
  SUSPECT,
  VERSION_UNSURE,
} from './format.js';
import type { ObjectFile } from './object.js';
import { warm } from './page-cache.js';

/**
 * Keeps checksums true through power losses. An object's header says that it is dirty before any synced block is
 * overwritten, and until it has been left alone for a while. Only dirty objects are summed afresh after a cut.
 */
export class Durability {
  /** By path, those changed longest ago first. */
  readonly dirty = new Map<string, ObjectName & { changedAtMs: number }>();
  /** How many syncs are running. */
  syncing = 0;
  private readonly marking = new Map<ObjectFile, Promise<void>>();
  private readonly syncs = new WeakMap<ObjectFile, SharedTask>();
  private readonly named = new WeakSet<ObjectFile>();

  constructor(private readonly directory: DataDirectory) {}

  /** What a new object's header starts with. Until it is synced, it has nothing to lose. */
  get firstEpoch(): number {
    return this.directory.inMemory ? 0 : this.directory.powerEpoch;
  }

  /** The object may be changed from `offset` on once the promise, if there is one, has resolved. */
  beforeChange(object: ObjectFile, offset: number): Promise<void> | undefined {
    if (this.directory.inMemory) return undefined;
    this.remember(object);
    const { dirtyEpoch, dirtyFrom } = object.header;
    if (dirtyEpoch !== 0 && offset >= dirtyFrom) return this.marking.get(object);
    object.update({ dirtyEpoch: this.directory.powerEpoch, dirtyFrom: dirtyEpoch === 0 ? floorBlock(offset) : 0 });
    const marked = this.sync(object).finally(() => this.marking.get(object) === marked && this.marking.delete(object));
    this.marking.set(object, marked);
    return marked;
  }

  remember({ path, header }: ObjectFile): void {
    this.dirty.delete(path);
    this.dirty.set(path, { ino: header.ino, object: header.object, changedAtMs: performance.now() });
  }

  /** Makes the object and its name survive a power cut. Syncs that ran side by side would make a disk seek. */
  async sync(object: ObjectFile): Promise<void> {
    if (this.directory.inMemory) return;
    let task = this.syncs.get(object);
    if (!task) this.syncs.set(object, (task = new SharedTask(() => this.flush(object))));
    await task.run();
  }

  /** For an object that was dirty under another power epoch: whatever reached the device is its data now. */
  async recover(object: ObjectFile): Promise<void> {
    const { fd, header } = object;
    const stored = ceilBlock(offsetAt(fstatSync(fd).size));
    // What lies before `dirtyFrom` was synced, so if that is missing, it is damage.
    const length = Math.max(stored, Math.min(header.length, header.dirtyFrom));
    if (length === stored) ftruncateSync(fd, Math.max(PAGE_BYTES, fileBytes(length)));
    for (let at = header.dirtyFrom; at < stored || at < segmentEnd(stored - 1); at = segmentEnd(at)) {
      const data = Buffer.alloc(segmentEnd(at) - at);
      await warm(fd, at, data.length);
      native.pread(fd, data, dataPosition(at), 0);
      const [checksums, old] = [checksumsOf([data]), Buffer.alloc(checksumListBytes(data.length))];
      native.pread(fd, old, sumsPosition(at), 0);
      if (!checksums.equals(old)) writeFully(fd, [checksums], sumsPosition(at));
    }
    await this.sync(object);
    object.update({
      length,
      dirtyEpoch: 0,
      dirtyFrom: 0,
      powerLossCount: header.powerLossCount + 1,
      flags: header.flags | SUSPECT | VERSION_UNSURE,
    });
    await this.sync(object);
  }

  private async flush(object: ObjectFile): Promise<void> {
    this.syncing++;
    try {
      await syncData(object.fd);
      if (this.named.has(object)) return;
      await syncDirectory(dirname(object.path));
      this.named.add(object);
    } finally {
      this.syncing--;
    }
  }
}
