import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { hostname } from 'node:os';
import { join } from 'node:path';
import { z } from 'zod';
import { native } from '../wire/base/native.js';
import type { ObjectName } from '../wire/calls/cluster.js';
import { OBJECT_BUCKETS } from '../wire/calls/data.js';
import { checked, codeOf } from '../wire/errno.js';

const DATA_FORMAT = 1;
const STAMP_FILE = 'motley.json';
const TMPFS_MAGIC = 0x01021994;

const stamp = z.object({ format: z.number(), cluster: z.string(), server: z.string() });

/** Says why `path` cannot be the directory of this server. An empty one can be any server's. */
export function directoryProblem(path: string, cluster: string, server: string): string | undefined {
  let names: string[];
  try {
    names = fs.readdirSync(path).filter((name) => name !== 'lost+found' && name !== `${STAMP_FILE}.new`);
  } catch (error) {
    return `cannot read the data directory ${path} (${codeOf(error)}); mount its disk, or make it`;
  }
  if (names.length === 0) return undefined;
  if (!names.includes(STAMP_FILE)) return `${path} holds other files; give an empty directory`;
  let found: z.infer<typeof stamp>;
  try {
    found = stamp.parse(JSON.parse(fs.readFileSync(join(path, STAMP_FILE), 'utf8')));
  } catch {
    return `${join(path, STAMP_FILE)} is damaged; it should read ${JSON.stringify({ format: DATA_FORMAT, cluster, server })}`;
  }
  if (found.format !== DATA_FORMAT)
    return `${path} has format ${found.format}, and this version reads ${DATA_FORMAT}; upgrade motleyfs`;
  if (found.cluster !== cluster)
    return `${path} belongs to cluster ${found.cluster}, not to ${cluster}; give another directory`;
  return found.server === server
    ? undefined
    : `${path} belongs to server ${found.server}, not to ${server}; give another directory`;
}

/** A server's directory on its device, locked for as long as the process lives. */
export class DataDirectory {
  readonly fd: number;
  /** Nothing in memory survives a power cut, so nothing there is synced. */
  readonly inMemory: boolean;
  /** Changes when the file system is mounted again, and so may have lost what was not synced. Never 0. */
  readonly powerEpoch: number;
  readonly volume: string;

  constructor(
    readonly path: string,
    private readonly cluster: string,
    private readonly server: string,
  ) {
    const problem = directoryProblem(path, cluster, server);
    if (problem) throw new Error(problem);
    this.fd = fs.openSync(path, 'r');
    if (native.tryLock(this.fd) < 0) throw new Error(`another data server is running on ${path}; stop it first`);
    this.inMemory = fs.statfsSync(path).type === TMPFS_MAGIC;
    const boot = fs.readFileSync('/proc/sys/kernel/random/boot_id', 'utf8');
    this.powerEpoch =
      createHash('sha256')
        .update(`${boot}${native.mountId(this.fd)}`)
        .digest()
        .readUIntBE(0, 6) + 1;
    this.volume = `${hostname()}:${fs.fstatSync(this.fd).dev}`;
    this.prepare();
  }

  /** Makes what is missing of the stamp and the buckets. */
  prepare(): void {
    const path = join(this.path, STAMP_FILE);
    if (!fs.existsSync(path)) {
      const text = `${JSON.stringify({ format: DATA_FORMAT, cluster: this.cluster, server: this.server })}\n`;
      fs.writeFileSync(`${path}.new`, text, { flush: true });
      fs.renameSync(`${path}.new`, path);
    }
    for (let bucket = 0; bucket < OBJECT_BUCKETS; bucket++)
      fs.mkdirSync(this.bucketPath(bucket), { recursive: true, mode: 0o700 });
    const objects = fs.openSync(join(this.path, 'objects'), 'r');
    fs.fsyncSync(objects);
    fs.closeSync(objects);
    fs.fsyncSync(this.fd);
  }

  bucketPath(bucket: number): string {
    return `${this.path}/objects/${bucket.toString(16).padStart(2, '0')}`;
  }

  pathOf({ ino, object }: ObjectName): string {
    return `${this.bucketPath(ino % OBJECT_BUCKETS)}/${ino}.${object}`;
  }

  async syncAll(): Promise<void> {
    checked(await native.syncfsAsync(this.fd), `sync ${this.path}`);
  }
}
