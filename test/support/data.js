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

/** Returns bytes that look random, and are the same for the same seed. */
export function noise(seed, bytes) {
  const key = createHash('md5').update(String(seed)).digest();
  return createCipheriv('aes-128-ctr', key, Buffer.alloc(16)).update(Buffer.alloc(bytes));
}

/** Returns a seeded random generator: `roll(limit)` gives a whole number from 0 to `limit` - 1. */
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

/** Reads the whole file from the servers, even if the page cache has it. */
export function readUncached(path) {
  return withFile(path, 'r+', (file) => file.readFile());
}

/** Resolves to the code of the error that `promise` rejects with, or to "none" if it succeeds. */
export const errorOf = (promise) =>
  promise.then(
    () => 'none',
    ({ code }) => code,
  );

export function filesUnder(dir) {
  return readdirSync(dir, { recursive: true, withFileTypes: true })
    .filter((entry) => entry.isFile())
    .map((entry) => join(entry.parentPath, entry.name));
}

/** Returns the paths of a file's objects on the given data servers. */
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

/** Mounts a tmpfs of `size` under `root`. Call its `release` before `root` is removed. */
export async function smallDevice(root, name, size) {
  const path = join(root, name);
  mkdirSync(path);
  await sh('mount -t tmpfs -o "size=$2" tmpfs "$1"', path, size);
  return { path, release: () => sh('umount -l "$1"', path) };
}

const SHUTDOWN_SCRIPT = `import fcntl, os, struct, sys
EXT4_IOC_SHUTDOWN, NO_LOG_FLUSH = 0x8004587D, 2
fcntl.ioctl(os.open(sys.argv[1], os.O_RDONLY), EXT4_IOC_SHUTDOWN, struct.pack("I", NO_LOG_FLUSH))`;

/**
 * Mounts an ext4 on a loop device. `losePower` simulates a power loss: it shuts the file system down, and discards everything
 * that was not synced. `restore` mounts it again.
 */
export async function powerLossDevice(root, name, size) {
  const path = join(root, name);
  const mount = () => sh('mount -o loop,noatime "$1.img" "$1"', path);
  mkdirSync(path);
  await sh('truncate -s "$2" "$1.img"; PATH=$PATH:/sbin mkfs.ext4 -q -b 4096 "$1.img"', path, size);
  await mount();
  return {
    path,
    losePower: () => sh('python3 -c "$1" "$2"', SHUTDOWN_SCRIPT, path),
    restore: () => sh('umount "$1"', path).then(mount),
    release: () => sh('umount -l "$1"', path),
  };
}

/** Opens a file on a small device of its own that can lose power. Both are removed when the test `t` ends. */
export async function fileOnDevice(t) {
  const root = mkdtempSync(join(tmpdir(), 'motley-'));
  const device = await powerLossDevice(root, 'disk', '32M');
  const fd = openSync(join(device.path, 'file'), 'w+');
  t.teardown(async () => {
    closeSync(fd);
    await device.release();
    rmSync(root, { recursive: true });
  });
  return { device, fd };
}
