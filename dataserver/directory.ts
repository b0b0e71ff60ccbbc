import { createHash, randomUUID } from 'node:crypto';
import * as fs from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { checkSyscall, messageOf } from '../base/errno.js';
import { native } from '../base/native.js';
import { replaceFileSync, syncData, syncDirectorySync } from '../base/sync.js';
import type { DiskStamp } from '../policy/disk-history.js';
import type { ObjectName } from '../wire/calls/cluster.js';
import { OBJECT_BUCKETS } from '../wire/calls/data.js';
import { DiskError, encodeStamp, readStamp, STAMP_FILE, type Stamp } from '../wire/disk-stamp.js';
import { longLabelPath } from './objects/object.js';

export const OBJECTS = 'objects';
export const QUARANTINE = 'quarantine';
const TMPFS_MAGIC = 0x01021994;

/** Says why `path` cannot be the directory of this server. An empty one can be any server's. */
export function directoryProblem(path: string, cluster: string, server: string): string | undefined {
  try {
    if (readStamp(path, cluster, server) !== 'damaged') return undefined;
    return `${join(path, STAMP_FILE)} is damaged or missing; run "motley server replace ${server}", which keeps what is provably current`;
  } catch (error) {
    return messageOf(error);
  }
}

/** Takes the directory for as long as the process lives, and writes nothing to it. */
export function lockDirectory(path: string): number {
  const fd = fs.openSync(path, 'r');
  if (native.tryLock(fd) < 0) throw new Error(`another data server is running on ${path}; stop it first`);
  return fd;
}

const bucketIn = (path: string, bucket: number): string => `${path}/${OBJECTS}/${bucket.toString(16).padStart(2, '0')}`;

/** Some object, from the first bucket that has any, going round from `first`. */
function anyObject(path: string, first = 0): { bucket: number; path: string } | undefined {
  for (let step = 0; step < OBJECT_BUCKETS; step++) {
    const bucket = (first + step) % OBJECT_BUCKETS;
    if (!fs.existsSync(bucketIn(path, bucket))) continue;
    const listing = fs.opendirSync(bucketIn(path, bucket), { bufferSize: 1 });
    const entry = listing.readSync();
    listing.closeSync();
    if (entry) return { bucket, path: `${bucketIn(path, bucket)}/${entry.name}` };
  }
  return undefined;
}

/** Whether something other than its server has taken all objects, or their folders, from the disk. */
export function isEmptied(path: string, { hasObjects }: Stamp): boolean {
  return (hasObjects || !fs.existsSync(bucketIn(path, 0))) && !anyObject(path);
}

/** Makes the directory a new, empty disk. Its objects go into quarantine first, so a kill leaves it to be done again. */
export function replaceDisk(path: string, cluster: string, server: string, proof: DiskStamp): void {
  if (anyObject(path)) {
    fs.mkdirSync(join(path, QUARANTINE), { recursive: true, mode: 0o700 });
    fs.renameSync(join(path, OBJECTS), join(path, QUARANTINE, String(Date.now())));
    syncDirectorySync(join(path, QUARANTINE));
  }
  replaceFileSync(join(path, STAMP_FILE), encodeStamp({ cluster, server, ...proof, hasObjects: false }));
}

/** A server's directory on its device. One that is blank, or of format 1, is given its identity here. */
export class DataDirectory {
  /** Nothing in memory survives a power cut, so nothing there is synced. */
  readonly inMemory: boolean;
  /** Changes when the file system is mounted again, and so may have lost what was not synced. Never 0. */
  readonly powerEpoch: number;
  readonly volume: string;
  /** As it is on the device for certain. */
  stamp: Stamp;
  private readonly stampFd: number;
  private stampBytes: Buffer;
  /** An object that was there at the last look, and that this server has not removed since. */
  private witness: { bucket: number; path: string } | undefined;

  constructor(
    readonly path: string,
    cluster: string,
    server: string,
    readonly fd = lockDirectory(path),
  ) {
    const found = readStamp(path, cluster, server);
    if (found === 'damaged') throw new DiskError(directoryProblem(path, cluster, server));
    const first = { cluster, server, disk: randomUUID(), counter: 0, confirmed: 0, epoch: 0, hasObjects: false };
    this.stamp = typeof found === 'string' ? first : found;
    this.stampBytes = encodeStamp(this.stamp);
    if (typeof found === 'string') replaceFileSync(join(path, STAMP_FILE), this.stampBytes);
    this.stampFd = fs.openSync(join(path, STAMP_FILE), 'r+');
    // An editor may have changed the white space.
    fs.writeSync(this.stampFd, this.stampBytes, 0, this.stampBytes.length, 0);
    fs.ftruncateSync(this.stampFd, this.stampBytes.length);

    this.inMemory = fs.statfsSync(path).type === TMPFS_MAGIC;
    const boot = fs.readFileSync('/proc/sys/kernel/random/boot_id', 'utf8');
    this.powerEpoch =
      createHash('sha256')
        .update(`${boot}${native.mountId(this.fd)}`)
        .digest()
        .readUIntBE(0, 6) + 1;
    this.volume = `${hostname()}:${fs.fstatSync(this.fd).dev}`;
    for (let bucket = 0; bucket < OBJECT_BUCKETS; bucket++)
      fs.mkdirSync(this.bucketPath(bucket), { recursive: true, mode: 0o700 });
    syncDirectorySync(join(path, OBJECTS));
    fs.fsyncSync(this.fd);
  }

  /** Calls must not overlap. */
  async restamp(changes: Partial<DiskStamp>): Promise<void> {
    this.witness = anyObject(this.path, this.witness?.bucket) ?? this.witness;
    const stamp = { ...this.stamp, ...changes, hasObjects: this.witness !== undefined };
    const bytes = encodeStamp(stamp);
    fs.writeSync(this.stampFd, bytes, 0, bytes.length, 0);
    this.stampBytes = bytes;
    await syncData(this.stampFd);
    this.stamp = stamp;
  }

  /** The server is about to move or delete the object. */
  noteRemoval(path: string): void {
    if (this.witness?.path === path || this.witness?.path === longLabelPath(path)) this.witness = undefined;
  }

  /** Whether the path still leads to the disk that this process has opened, in the state in which it has left it. */
  isInPlace(): boolean {
    const path = join(this.path, STAMP_FILE);
    try {
      const [there, open] = [fs.statSync(path), fs.fstatSync(this.stampFd)];
      const same = there.dev === open.dev && there.ino === open.ino;
      return same && fs.readFileSync(path).equals(this.stampBytes) && fs.existsSync(this.bucketPath(0));
    } catch {
      // A disk that cannot be read is as good as gone.
      return false;
    }
  }

  bucketPath(bucket: number): string {
    return bucketIn(this.path, bucket);
  }

  pathOf({ ino, object }: ObjectName): string {
    return `${this.bucketPath(ino % OBJECT_BUCKETS)}/${ino}.${object}`;
  }

  async syncAll(): Promise<void> {
    checkSyscall(await native.syncfsAsync(this.fd), `sync ${this.path}`);
  }
}
