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

/** Throws a `DiskError` if `path` is unreadable, holds other files, or belongs to another server or cluster. */
export function requireOwnDirectory(path: string, cluster: string, server: string): void {
  readStamp(path, cluster, server);
}

/** Says why `path` cannot be this server's directory, or returns undefined if it can. An empty directory always can. */
export function directoryProblem(path: string, cluster: string, server: string): string | undefined {
  try {
    if (readStamp(path, cluster, server) !== 'damaged') return undefined;
    return `${join(path, STAMP_FILE)} is damaged or missing; run "motley server replace ${server}", which keeps what is provably current`;
  } catch (error) {
    return messageOf(error);
  }
}

/** Locks the directory until the process ends, without writing to it. Returns its descriptor. */
export function lockDirectory(path: string): number {
  const fd = fs.openSync(path, 'r');
  if (native.tryLock(fd) < 0) throw new Error(`another data server is running on ${path}; stop it first`);
  return fd;
}

const bucketIn = (path: string, bucket: number): string => `${path}/${OBJECTS}/${bucket.toString(16).padStart(2, '0')}`;

/** Finds any one object. The search starts at the bucket `first`, and wraps around. */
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

/** Whether someone other than the server has deleted all of the disk's objects, or their folders. */
export function isEmptied(path: string, { hasObjects }: Stamp): boolean {
  return (hasObjects || !fs.existsSync(bucketIn(path, 0))) && !anyObject(path);
}

/**
 * Turns the directory into a new, empty disk. The objects are quarantined before the stamp changes, so if the process
 * is killed in between, the next start repeats the replacement.
 */
export function replaceDisk(path: string, cluster: string, server: string, stamp: DiskStamp): void {
  if (anyObject(path)) {
    fs.mkdirSync(join(path, QUARANTINE), { recursive: true, mode: 0o700 });
    fs.renameSync(join(path, OBJECTS), join(path, QUARANTINE, String(Date.now())));
    syncDirectorySync(join(path, QUARANTINE));
  }
  replaceFileSync(join(path, STAMP_FILE), encodeStamp({ cluster, server, ...stamp, hasObjects: false }));
}

/**
 * Hashes the ids of the boot and the mount to 48 bits, which a header's double holds exactly. The result is never 0.
 */
function powerEpochOf(fd: number): number {
  const bootId = fs.readFileSync('/proc/sys/kernel/random/boot_id', 'utf8');
  const hash = createHash('sha256')
    .update(`${bootId}${native.mountId(fd)}`)
    .digest();
  return hash.readUIntBE(0, 6) + 1;
}

/** A server's directory on its device. A blank directory, or one of format 1, gets its disk id here. */
export class DataDirectory {
  /** The directory is on tmpfs. Nothing there survives a power loss, so nothing is synced. */
  readonly inMemory: boolean;
  /** Changes after a reboot or a remount, either of which may have lost what was not synced. It is never 0. */
  readonly powerEpoch: number;
  readonly volume: string;
  /** The last stamp that is known to be durable. */
  stamp: Stamp;
  private readonly stampFd: number;
  private stampBytes: Buffer;
  /**
   * An object that was found earlier, and that this server has not removed since. It keeps `hasObjects` true if someone
   * else empties the disk, so that the next start notices the loss.
   */
  private knownObject: { bucket: number; path: string } | undefined;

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
    // Rewrite the stamp, because `isInPlace` compares bytes, and an editor may have changed the white space.
    fs.writeSync(this.stampFd, this.stampBytes, 0, this.stampBytes.length, 0);
    fs.ftruncateSync(this.stampFd, this.stampBytes.length);

    this.inMemory = fs.statfsSync(path).type === TMPFS_MAGIC;
    this.powerEpoch = powerEpochOf(this.fd);
    this.volume = `${hostname()}:${fs.fstatSync(this.fd).dev}`;
    for (let bucket = 0; bucket < OBJECT_BUCKETS; bucket++)
      fs.mkdirSync(this.bucketPath(bucket), { recursive: true, mode: 0o700 });
    syncDirectorySync(join(path, OBJECTS));
    fs.fsyncSync(this.fd);
  }

  /** Calls must not overlap. */
  async updateStamp(changes: Partial<DiskStamp>): Promise<void> {
    this.knownObject = anyObject(this.path, this.knownObject?.bucket) ?? this.knownObject;
    const stamp = { ...this.stamp, ...changes, hasObjects: this.knownObject !== undefined };
    const bytes = encodeStamp(stamp);
    fs.writeSync(this.stampFd, bytes, 0, bytes.length, 0);
    this.stampBytes = bytes;
    await syncData(this.stampFd);
    this.stamp = stamp;
  }

  /** Must be called before the server moves or deletes an object. */
  beforeRemoval(path: string): void {
    if (this.knownObject?.path === path || this.knownObject?.path === longLabelPath(path)) this.knownObject = undefined;
  }

  /** Whether the path still leads to the disk that this process opened, and nobody else has changed its stamp. */
  isInPlace(): boolean {
    const path = join(this.path, STAMP_FILE);
    try {
      const atPath = fs.statSync(path);
      const opened = fs.fstatSync(this.stampFd);
      const same = atPath.dev === opened.dev && atPath.ino === opened.ino;
      return same && fs.readFileSync(path).equals(this.stampBytes) && fs.existsSync(this.bucketPath(0));
    } catch {
      // A disk that cannot be read counts as gone, whatever the error.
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
