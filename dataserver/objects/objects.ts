import { closeSync, constants, ftruncateSync } from 'node:fs';
import { join } from 'node:path';
import { checkSyscall, ERRNO, FsError } from '../../base/errno.js';
import { FADV_RANDOM, native, SEEK_END } from '../../base/native.js';
import type { ObjectName } from '../../wire/calls/cluster.js';
import type { DataDirectory } from '../directory.js';
import { Durability } from './durability.js';
import { BLANK_HEADER, decodeHeader, HEADER_BYTES, type Header } from './format.js';
import { IntentFile } from './intent.js';
import { longLabelPath, ObjectFile } from './object.js';

const MAX_OPEN = 512;
const IDLE_MS = 5000;
const SETTLE_MS = 30_000;
const MAX_DIRTY = 50_000;

interface Entry {
  object: ObjectFile;
  users: number;
  usedAtMs: number;
  recovering: Promise<void> | undefined;
}

/** A directory's objects, with the descriptors of those in use. */
export class Objects {
  readonly durability: Durability;
  /** Rises with every change of an object, and with every deletion. */
  changes = 0;
  private readonly intents: IntentFile;
  private readonly open = new Map<string, Entry>();

  constructor(private readonly directory: DataDirectory) {
    this.durability = new Durability(directory);
    this.intents = new IntentFile(join(directory.path, 'intent'));
  }

  /** Completes the write that a kill may have interrupted. */
  async replayIntent(): Promise<void> {
    const intent = this.intents.last();
    if (intent)
      await this.use(intent, false, (object) => object?.adoptSums(intent.offset, intent.checksums)).catch(() => {});
  }

  /** Keeps the object open while `work` runs. It is undefined if it does not exist, and is not to be made. */
  async use<T>(
    name: ObjectName,
    create: boolean,
    work: (object: ObjectFile | undefined) => T | Promise<T>,
  ): Promise<T> {
    const path = this.directory.pathOf(name);
    const entry = this.open.get(path) ?? this.load(path, name, create);
    if (!entry) return work(undefined);
    entry.users++;
    try {
      if (entry.recovering) await entry.recovering;
      const result = work(entry.object);
      return result instanceof Promise ? await result : result;
    } finally {
      entry.usedAtMs = performance.now();
      if (--entry.users === 0 && this.open.get(path) !== entry) closeSync(entry.object.fd);
    }
  }

  /** The next use reads the object from the device again, unless one is under way. */
  reopen(name: ObjectName): void {
    const path = this.directory.pathOf(name);
    if (this.open.get(path)?.users === 0) this.forget(path);
  }

  drop(name: ObjectName): void {
    const path = this.release(name);
    for (const file of [path, longLabelPath(path)]) {
      const result = native.unlink(file);
      if (result !== -ERRNO.ENOENT) checkSyscall(result, `delete ${file}`);
    }
  }

  /** For an object whose file is about to be moved or deleted. Returns its path. */
  release(name: ObjectName): string {
    const path = this.directory.pathOf(name);
    this.changes++;
    this.directory.noteRemoval(path);
    this.forget(path);
    this.durability.dirty.delete(path);
    return path;
  }

  /** Closes idle descriptors, and marks the objects clean that have been left alone for `quietMs`. */
  async tidy(quietMs = SETTLE_MS): Promise<void> {
    const nowMs = performance.now();
    const { dirty } = this.durability;
    for (const [path, { users, usedAtMs }] of this.open)
      if (users === 0 && nowMs - usedAtMs > IDLE_MS) this.forget(path);
    const quiet = [...dirty].filter(
      ([, { changedAtMs }], index) => nowMs - changedAtMs >= quietMs || dirty.size - index > MAX_DIRTY,
    );
    if (quiet.length === 0) return;
    await this.directory.syncAll();
    for (const [index, [path, name]] of quiet.entries()) {
      if (index % 256 === 255) await new Promise(setImmediate);
      const settle = (object: ObjectFile | undefined): void => {
        if (dirty.get(path) !== name || (this.open.get(path)?.users ?? 0) > 1) return;
        object?.update({ dirtyEpoch: 0, dirtyFrom: 0 });
        dirty.delete(path);
      };
      await this.use(name, false, settle).catch(() => dirty.delete(path));
    }
  }

  async close(): Promise<void> {
    const hadDirty = this.durability.dirty.size > 0;
    await this.tidy(0);
    if (hadDirty) await this.directory.syncAll();
    for (const path of this.open.keys()) this.forget(path);
    this.intents.close();
  }

  private forget(path: string): void {
    const entry = this.open.get(path);
    this.open.delete(path);
    if (entry?.users === 0) closeSync(entry.object.fd);
  }

  private load(path: string, name: ObjectName, create: boolean): Entry | undefined {
    const flags = constants.O_RDWR | (create ? constants.O_CREAT : 0);
    const fd = native.open(path, flags);
    if (fd === -ERRNO.ENOENT && !create) return undefined;
    if (fd === -ERRNO.ENOENT) throw new FsError('ERETRY', `${this.directory.path} is no longer there`);
    checkSyscall(fd, `open ${path}`);
    let entry: Entry | undefined;
    try {
      const header = readHeader(fd, name);
      const object = header ? new ObjectFile(path, fd, header, this.intents) : create && this.make(path, fd, name);
      return (entry = object ? this.keep(object) : undefined);
    } finally {
      if (!entry) closeSync(fd);
    }
  }

  private make(path: string, fd: number, { ino, object: id }: ObjectName): ObjectFile {
    const header = { ...BLANK_HEADER, ino, object: id, dirtyEpoch: this.durability.firstEpoch };
    const object = new ObjectFile(path, fd, header, this.intents);
    if (native.lseek(fd, 0, SEEK_END) > 0) ftruncateSync(fd, 0);
    object.update({});
    return object;
  }

  private keep(object: ObjectFile): Entry {
    for (const [path, { users }] of this.open) {
      if (this.open.size < MAX_OPEN) break;
      if (users === 0) this.forget(path);
    }
    const { path, fd, header } = object;
    // The server reads ahead for streams itself, and charges that to their users.
    if (!this.directory.inMemory) native.fadvise(fd, 0, 0, FADV_RANDOM);
    const entry: Entry = { object, users: 0, usedAtMs: 0, recovering: undefined };
    this.open.set(path, entry);
    if (header.dirtyEpoch === this.directory.powerEpoch) {
      if (!this.durability.dirty.has(path)) this.durability.remember(object);
    } else if (header.dirtyEpoch !== 0) {
      entry.recovering = this.durability.recover(object).then(() => (entry.recovering = undefined));
    }
    return entry;
  }
}

/** Undefined if the object's making was cut short. */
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
