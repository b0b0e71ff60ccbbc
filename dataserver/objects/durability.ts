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
  checksumsPosition,
  dataPosition,
  fileBytes,
  floorBlock,
  offsetAt,
  PAGE_BYTES,
  segmentEnd,
  SUSPECT,
  VERSION_UNSURE,
} from './format.js';
import type { ObjectFile } from './object.js';
import { prefetch } from './page-cache.js';

const RETRACK_MS = 100;

/**
 * Keeps checksums consistent with data across power losses. An object's header is durably marked dirty before any
 * synced block is overwritten, and stays so until the object has not changed for a while. After a power loss, only the
 * checksums of dirty objects are recomputed, so damage anywhere else is still detected.
 */
export class Durability {
  /** The dirty objects by path, least recently changed first. */
  readonly dirty = new Map<string, ObjectName & { changedAtMs: number; isBeingCleaned: boolean }>();
  /** How many syncs are running. */
  syncing = 0;
  /** The syncs in progress that make a dirty mark durable. */
  private readonly marking = new Map<ObjectFile, Promise<void>>();
  private readonly syncs = new WeakMap<ObjectFile, SharedTask>();
  /** The objects whose directory entry is known to be durable. */
  private readonly nameSynced = new WeakSet<ObjectFile>();

  constructor(private readonly directory: DataDirectory) {}

  /** A new object starts dirty. That mark needs no sync, because the object has no synced data to lose. */
  get initialDirtyEpoch(): number {
    return this.directory.inMemory ? 0 : this.directory.powerEpoch;
  }

  /** Returns a promise only if the dirty mark is not durable yet. Await it before any change from `offset` on. */
  beforeChange(object: ObjectFile, offset: number): Promise<void> | undefined {
    if (this.directory.inMemory) return undefined;
    this.trackDirty(object);
    const { dirtyEpoch, dirtyFrom } = object.header;
    if (dirtyEpoch !== 0 && offset >= dirtyFrom) return this.marking.get(object);
    object.update({ dirtyEpoch: this.directory.powerEpoch, dirtyFrom: dirtyEpoch === 0 ? floorBlock(offset) : 0 });
    const marked = this.sync(object).finally(() => {
      if (this.marking.get(object) === marked) this.marking.delete(object);
    });
    this.marking.set(object, marked);
    return marked;
  }

  trackDirty({ path, header }: ObjectFile): void {
    const last = this.dirty.get(path);
    // The entry only has to be recent enough for the wait before the object is marked clean.
    if (last && !last.isBeingCleaned && performance.now() - last.changedAtMs < RETRACK_MS) return;
    this.dirty.delete(path);
    this.dirty.set(path, {
      ino: header.ino,
      object: header.object,
      changedAtMs: performance.now(),
      isBeingCleaned: false,
    });
  }

  /**
   * Makes the object and its name survive a power loss. Callers share a sync, as concurrent ones would make a disk
   * seek.
   */
  async sync(object: ObjectFile): Promise<void> {
    if (this.directory.inMemory) return;
    let task = this.syncs.get(object);
    if (!task) {
      task = new SharedTask(() => this.flush(object));
      this.syncs.set(object, task);
    }
    await task.run();
  }

  /** Recovers an object that was dirty during a power loss. Whatever reached the device becomes its data. */
  async recover(object: ObjectFile): Promise<void> {
    const { fd, header } = object;
    const stored = ceilBlock(offsetAt(fstatSync(fd).size));
    // The data before `dirtyFrom` was synced. If any of it is missing, the length keeps showing that damage.
    const length = Math.max(stored, Math.min(header.length, header.dirtyFrom));
    if (length === stored) ftruncateSync(fd, Math.max(PAGE_BYTES, fileBytes(length)));
    for (let at = header.dirtyFrom; at < stored || at < segmentEnd(stored - 1); at = segmentEnd(at)) {
      const data = Buffer.alloc(segmentEnd(at) - at);
      await prefetch(fd, at, data.length);
      native.pread(fd, data, dataPosition(at), 0);
      const checksums = checksumsOf([data]);
      const old = Buffer.alloc(checksumListBytes(data.length));
      native.pread(fd, old, checksumsPosition(at), 0);
      if (!checksums.equals(old)) writeFully(fd, [checksums], checksumsPosition(at));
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
      if (this.nameSynced.has(object)) return;
      await syncDirectory(dirname(object.path));
      this.nameSynced.add(object);
    } finally {
      this.syncing--;
    }
  }
}
