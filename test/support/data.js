import { createCipheriv, createHash } from 'node:crypto';
import {
  closeSync,
  mkdirSync,
  mkdtempSync,
  openSync,
  readdirSync,
  readSync,
  rmSync,
  statSync,
  writeSync,
} from 'node:fs';
import { open } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { sh } from './cluster.js';

export const KIB = 1024;
export const MIB = 1024 * KIB;

/** Bytes that look random, and are the same for the same seed. */
export function noise(seed, bytes) {
  const key = createHash('md5').update(String(seed)).digest();
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(bytes));
}

/** A seeded source of whole numbers below its argument. */
export function dice(seed) {
  let count = 0;
  return (limit) => createHash('md5').update(`${seed}/${count++}`).digest().readUIntLE(0, 6) % limit;
}

/** Runs `work` with the open file, and closes it. */
export async function withFile(path, flags, work) {
  const file = await open(path, flags);
  try {
    return await work(file);
  } finally {
    await file.close();
  }
}

/** Reads the whole file from the servers, whatever the page cache has. */
export function readUncached(path) {
  return withFile(path, 'r+', (file) => file.readFile());
}

/** The code of the error that the promise fails with, or "none". */
export const errorOf = (promise) =>
  promise.then(
    () => 'none',
    ({ code }) => code,
  );

export function filesUnder(dir) {
  return readdirSync(dir, { recursive: true, withFileTypes: true }).flatMap((entry) =>
    entry.isFile() ? join(entry.parentPath, entry.name) : [],
  );
}

/** The paths of a file's objects on the given data servers. */
export function objectsOf(cluster, path, ...servers) {
  const { ino } = statSync(path);
  return servers
    .flatMap((id) => filesUnder(join(cluster.dir, 'data', id, 'objects')))
    .filter((file) => file.includes(`/${ino}.`));
}

export function flipByte(path, position) {
  const fd = openSync(path, 'r+');
  const byte = Buffer.alloc(1);
  readSync(fd, byte, 0, 1, position);
  writeSync(fd, Buffer.from([byte[0] ^ 0x40]), 0, 1, position);
  closeSync(fd);
}

/** Options for a tap test that needs root. */
export const AS_ROOT = process.getuid() === 0 ? {} : { skip: 'it needs root' };

/** Mounts a tmpfs of `size` under `root`. Its `release` is due before `root` is removed. */
export async function smallDevice(root, name, size) {
  const path = join(root, name);
  mkdirSync(path);
  await sh('mount -t tmpfs -o "size=$2" tmpfs "$1"', path, size);
  return { path, release: () => sh('umount -l "$1"', path) };
}

const CUT = `import fcntl, os, struct, sys
EXT4_IOC_SHUTDOWN, NO_LOG_FLUSH = 0x8004587D, 2
fcntl.ioctl(os.open(sys.argv[1], os.O_RDONLY), EXT4_IOC_SHUTDOWN, struct.pack("I", NO_LOG_FLUSH))`;

/** An ext4 on a loop device. `cut` stops it without writing what is not synced, as a loss of power would. */
export async function cuttableDevice(root, name, size) {
  const path = join(root, name);
  const mount = () => sh('mount -o loop,noatime "$1.img" "$1"', path);
  mkdirSync(path);
  await sh('truncate -s "$2" "$1.img"; PATH=$PATH:/sbin mkfs.ext4 -q -b 4096 "$1.img"', path, size);
  await mount();
  return {
    path,
    cut: () => sh('python3 -c "$1" "$2"', CUT, path),
    restore: () => sh('umount "$1"', path).then(mount),
    release: () => sh('umount -l "$1"', path),
  };
}

/** An open file on a small cuttable device of its own, until the test `t` ends. */
export async function fileOnDevice(t) {
  const root = mkdtempSync(join(tmpdir(), 'motley-'));
  const device = await cuttableDevice(root, 'disk', '32M');
  const fd = openSync(join(device.path, 'file'), 'w+');
  t.teardown(async () => {
    closeSync(fd);
    await device.release();
    rmSync(root, { recursive: true });
  });
  return { device, fd };
}
