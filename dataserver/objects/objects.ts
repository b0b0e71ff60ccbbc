// objects/ stores objects as files in the data directory. This file opens them and caches their descriptors. object.ts
// changes one object, in the on-disk format of format.ts. Data and checksums are separate writes, so two mechanisms
// keep them consistent: intent.ts when the process is killed, and durability.ts when the power fails.
import { closeSync, constants, ftruncateSync } from 'node:fs';
import { join } from 'node:path';
import { checkSyscall, ERRNO, FsError } from '../../base/errno.js';
import { FADV_RANDOM, native, SEEK_END } from '../../base/native.js';
import type { Awaitable } from '../../base/timing.js';
import type { ObjectName } from '../../wire/calls/cluster.js';
import type { DataDirectory } from '../directory.js';
import { Durability } from './durability.js';
import { BLANK_HEADER, decodeHeader, HEADER_BYTES, type Header } from './format.js';
import { IntentFile } from './intent.js';
import { longLabelPath, ObjectFile } from './object.js';

const MAX_OPEN = 512;
/** An object's descriptor is closed when it has not been used for this long. */
const IDLE_MS = 5000;
/** A dirty object is marked clean when it has not changed for this long, or sooner if too many are dirty. */
const CLEAN_AFTER_MS = 30_000;
const MAX_DIRTY = 50_000;
const CLEANED_PER_TURN = 256;

/** `create` creates the object if it is absent. */
export type OpenMode = 'existing' | 'create';

interface Entry {
  object: ObjectFile;
  users: number;
  usedAtMs: number;
  recovering: Promise<void> | undefined;
  isEvicted: boolean;
}

/** A directory's objects, with the descriptors of those in use. */
export class Objects {
  readonly durability: Durability;
  /** Rises with every change of an object, and with every deletion. */
  changeCount = 0;
  private readonly intents: IntentFile;
  private readonly open = new Map<string, Entry>();
  /** Finds most open objects without building their paths. Objects of different files can have the same id. */
  private readonly byId = new Map<number, Entry>();

  constructor(private readonly directory: DataDirectory) {
    this.durability = new Durability(directory);
    this.intents = new IntentFile(join(directory.path, 'intent'));
  }

  /** Completes the write that a kill may have interrupted. */
  async replayIntent(): Promise<void> {
    const intent = this.intents.last();
    if (!intent) return;
    try {
      await this.use(intent, 'existing', (object) => object?.applyMatchingChecksums(intent.offset, intent.checksums));
    } catch {
      // One damaged object must not keep the server from starting. The next request for it reports the damage.
    }
  }

  /**
   * Keeps the object open while `work` runs. `work` gets undefined if the object is absent and `mode` is `existing`.
   */
  async use<T>(name: ObjectName, mode: OpenMode, work: (object: ObjectFile | undefined) => Awaitable<T>): Promise<T> {
    return this.useNow(name, mode, work);
  }

  /** Like `use`, but returns a promise only if something has to be waited for. Otherwise it throws its errors. */
  useNow<T>(name: ObjectName, mode: OpenMode, work: (object: ObjectFile | undefined) => Awaitable<T>): Awaitable<T> {
    const entry = this.find(name, mode);
    if (!entry) return work(undefined);
    entry.users++;
    let result: Awaitable<T> | undefined;
    try {
      result = entry.recovering ? entry.recovering.then(() => work(entry.object)) : work(entry.object);
      return result instanceof Promise ? result.finally(() => this.endUse(entry)) : result;
    } finally {
      if (!(result instanceof Promise)) this.endUse(entry);
    }
  }

  /** Makes the next use open the object's file again, unless the object is in use now. */
  reopen(name: ObjectName): void {
    const path = this.directory.pathOf(name);
    if (this.open.get(path)?.users === 0) this.evict(path);
  }

  drop(name: ObjectName): void {
    const path = this.release(name);
    for (const file of [path, longLabelPath(path)]) {
      const result = native.unlink(file);
      if (result !== -ERRNO.ENOENT) checkSyscall(result, `delete ${file}`);
    }
  }

  /** Drops all state of an object whose file is about to be moved or deleted. Returns its path. */
  release(name: ObjectName): string {
    const path = this.directory.pathOf(name);
    this.changeCount++;
    this.directory.beforeRemoval(path);
    this.evict(path);
    this.durability.dirty.delete(path);
    return path;
  }

  /** Closes idle descriptors, and syncs and marks as clean the objects that have not changed for `quietMs`. */
  async cleanUp(quietMs = CLEAN_AFTER_MS): Promise<void> {
    const nowMs = performance.now();
    const { dirty } = this.durability;
    for (const [path, { users, usedAtMs }] of this.open)
      if (users === 0 && nowMs - usedAtMs > IDLE_MS) this.evict(path);
    const quiet = [...dirty].filter(
      ([, { changedAtMs }], index) => nowMs - changedAtMs >= quietMs || dirty.size - index > MAX_DIRTY,
    );
    if (quiet.length === 0) return;
    for (const [, entry] of quiet) entry.isBeingCleaned = true;
    await this.directory.syncAll();
    for (const [index, [path, name]] of quiet.entries()) {
      if ((index + 1) % CLEANED_PER_TURN === 0) await new Promise(setImmediate);
      const markClean = (object: ObjectFile | undefined): void => {
        // The object stays dirty if it has changed since the sync began, or if a request is using it.
        if (dirty.get(path) !== name || (this.open.get(path)?.users ?? 0) > 1) return;
        object?.update({ dirtyEpoch: 0, dirtyFrom: 0 });
        dirty.delete(path);
      };
      await this.use(name, 'existing', markClean).catch(() => {
        // The object is damaged or cannot be written, so stop trying. Its header stays dirty, which is the safe state.
        dirty.delete(path);
      });
    }
  }

  async close(): Promise<void> {
    const hadDirty = this.durability.dirty.size > 0;
    await this.cleanUp(0);
    if (hadDirty) await this.directory.syncAll();
    for (const path of this.open.keys()) this.evict(path);
    this.intents.close();
  }

  private find(name: ObjectName, mode: OpenMode): Entry | undefined {
    const recent = this.byId.get(name.object);
    if (recent?.object.header.ino === name.ino) return recent;
    const path = this.directory.pathOf(name);
    const entry = this.open.get(path) ?? this.load(path, name, mode);
    if (entry) this.byId.set(name.object, entry);
    return entry;
  }

  private endUse(entry: Entry): void {
    entry.usedAtMs = performance.now();
    entry.users--;
    // If the entry was evicted while in use, its last user closes it.
    if (entry.users === 0 && entry.isEvicted) closeSync(entry.object.fd);
  }

  private evict(path: string): void {
    const entry = this.open.get(path);
    if (!entry) return;
    entry.isEvicted = true;
    this.open.delete(path);
    this.byId.delete(entry.object.header.object);
    if (entry.users === 0) closeSync(entry.object.fd);
  }

  private load(path: string, name: ObjectName, mode: OpenMode): Entry | undefined {
    const create = mode === 'create';
    const flags = constants.O_RDWR | (create ? constants.O_CREAT : 0);
    const fd = native.open(path, flags);
    if (fd === -ERRNO.ENOENT && !create) return undefined;
    if (fd === -ERRNO.ENOENT) throw new FsError('ERETRY', `${this.directory.path} is no longer there`);
    checkSyscall(fd, `open ${path}`);
    let entry: Entry | undefined;
    try {
      const header = readHeader(fd, name);
      if (header) entry = this.addEntry(new ObjectFile(path, fd, header, this.intents));
      else if (create) entry = this.addEntry(this.initialize(path, fd, name));
      return entry;
    } finally {
      if (!entry) closeSync(fd);
    }
  }

  private initialize(path: string, fd: number, { ino, object: id }: ObjectName): ObjectFile {
    const header = { ...BLANK_HEADER, ino, object: id, dirtyEpoch: this.durability.initialDirtyEpoch };
    const object = new ObjectFile(path, fd, header, this.intents);
    if (native.lseek(fd, 0, SEEK_END) > 0) ftruncateSync(fd, 0);
    object.writeHeader();
    return object;
  }

  private addEntry(object: ObjectFile): Entry {
    for (const [path, { users }] of this.open) {
      if (this.open.size < MAX_OPEN) break;
      if (users === 0) this.evict(path);
    }
    const { path, fd, header } = object;
    // The server reads ahead for streams itself, and charges that to their users.
    if (!this.directory.inMemory) native.fadvise(fd, 0, 0, FADV_RANDOM);
    const entry: Entry = { object, users: 0, usedAtMs: 0, recovering: undefined, isEvicted: false };
    this.open.set(path, entry);
    if (header.dirtyEpoch === this.directory.powerEpoch) {
      if (!this.durability.dirty.has(path)) this.durability.trackDirty(object);
    } else if (header.dirtyEpoch !== 0) {
      // The object was dirty in an earlier power epoch, so it has been through a power loss.
      entry.recovering = this.durability.recover(object).then(() => {
        entry.recovering = undefined;
      });
    }
    return entry;
  }
}

/**
 * Returns undefined if the object's creation was interrupted before it had a header. Throws if the header is damaged.
 */
export function readHeader(fd: number, name: ObjectName): Header | undefined {
  const stored = Buffer.alloc(HEADER_BYTES);
  const count = native.pread(fd, stored, 0, 0);
  if (count === 0) return undefined;
  const header = count > 0 ? decodeHeader(stored) : undefined;
  if (header?.ino === 0) return undefined;
  if (header?.ino !== name.ino || header.object !== name.object)
    throw new FsError('EUCLEAN', "the object's header is damaged");
  return header;
}
