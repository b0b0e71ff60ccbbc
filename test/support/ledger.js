import { mkdir, readdir, rename, stat, unlink, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { KIB, noise, readUncached, withFile } from './data.js';

/** The folders for files with one, two and three copies. */
export const FOLDERS = ['one', 'two', 'three'];
const INLINE_SIZES = [100, 5 * KIB, 64 * KIB];
const MAX_FILES = 12 + INLINE_SIZES.length;
const SIZES = [100, 9 * KIB, 300 * KIB, 1500 * KIB];

/** Changes files on a mount, and keeps its own record of what each must hold. Every change is synced. */
export class Ledger {
  /**
   * Maps an inode number to `{ino, path, bytes, copies}`. A file also gets `exposed` once a fault has hit its only
   * copy. A file with `inline` has its contents in the store, and only `rewriteInlineFiles` changes it.
   */
  files = new Map();
  /** The last contents of deleted files, whose names a restore may bring back. */
  deleted = new Map();
  /** The files that the last backup is known to have, with their paths in it. */
  backedUp = new Map();
  steps = 0;

  constructor(mnt, roll) {
    Object.assign(this, { mnt, roll });
  }

  pick(wanted = () => true) {
    const files = [...this.files.values()].filter((file) => !file.inline && wanted(file));
    return files[this.roll(files.length || 1)];
  }

  async create(copies = 1 + this.roll(3)) {
    const path = join(this.mnt, FOLDERS[copies - 1], `f${this.steps++}`);
    await writeFile(path, '', { flag: 'wx' });
    const file = { ino: (await stat(path)).ino, path, bytes: Buffer.alloc(0), copies };
    if (this.files.has(file.ino) || this.deleted.has(file.ino)) throw new Error(`inode ${file.ino} is used again`);
    this.files.set(file.ino, file);
    await this.write(file, 0);
    await withFile(this.mnt, 'r', (directory) => directory.sync());
    return file;
  }

  async write(file, offset = this.roll(file.bytes.length + 20 * KIB)) {
    const data = noise(`${file.ino}/${this.steps++}`, 1 + this.roll(SIZES[this.roll(SIZES.length)]));
    await withFile(file.path, 'r+', (handle) => handle.write(data, 0, data.length, offset).then(() => handle.sync()));
    file.bytes = Buffer.concat([file.bytes], Math.max(file.bytes.length, offset + data.length));
    data.copy(file.bytes, offset);
  }

  /** A restore takes an inline file back to the last backup, so this must not run between a backup and its restore. */
  async rewriteInlineFiles() {
    for (const [index, size] of INLINE_SIZES.entries()) {
      const path = join(this.mnt, `inline${index}`);
      const bytes = noise(this.steps++, 1 + this.roll(size));
      await writeFile(path, bytes, { flush: true });
      const { ino } = await stat(path);
      this.files.set(ino, { ino, path, bytes, copies: 1, inline: true });
    }
  }

  async remove(file) {
    await unlink(file.path);
    this.files.delete(file.ino);
    this.deleted.set(file.ino, file.bytes);
  }

  /** Makes `count` random changes to the files that pass `wanted`. */
  async work(count, wanted = () => true) {
    for (let step = 0; step < count; step++) {
      const file = this.pick(wanted);
      const choice = this.roll(10);
      if (!file || (choice < 3 && this.files.size < MAX_FILES))
        await this.create(wanted({ copies: 1 }) ? undefined : 2 + this.roll(2));
      else if (choice < 3) await this.remove(file);
      else if (choice < 8) await this.write(file);
      else if (choice === 8) {
        const path = join(this.mnt, FOLDERS[file.copies - 1], `r${this.steps++}`);
        await rename(file.path, path);
        file.path = path;
      } else {
        file.bytes = file.bytes.subarray(0, 1 + this.roll(file.bytes.length));
        await withFile(file.path, 'r+', (handle) => handle.truncate(file.bytes.length).then(() => handle.sync()));
      }
    }
  }

  /** Reads the files that pass `wanted`, and returns those that give an error. A wrong byte throws. */
  async unreadable(wanted = () => true) {
    const failed = [];
    for (const file of [...this.files.values()].filter(wanted)) {
      const read = await readUncached(file.path).catch(({ code }) => code);
      if (read === 'EIO') failed.push(file);
      else if (typeof read === 'string') throw new Error(`${file.path} gives ${read}`);
      else if (!read.equals(file.bytes))
        throw new Error(`WRONG BYTES in ${file.path}: ${read.length} for ${file.bytes.length}`);
    }
    return failed;
  }

  /**
   * After a restore, finds each file by its inode number, and deletes the deleted files that the restore brought back.
   */
  async reconcile() {
    const found = new Map();
    for (const entry of await readdir(this.mnt, { recursive: true, withFileTypes: true })) {
      const path = join(entry.parentPath, entry.name);
      if (entry.isFile()) found.set((await stat(path)).ino, path);
    }
    for (const file of this.files.values()) {
      const path = found.get(file.ino);
      if (path === undefined) throw new Error(`LOST: ${file.path}, inode ${file.ino}`);
      const hadName = this.backedUp.get(file.ino)?.includes('lost+found') === false;
      if (hadName && path.includes('lost+found')) throw new Error(`${file.path} has lost its name`);
      file.path = path;
    }
    for (const [ino, path] of found) {
      if (this.files.has(ino)) continue;
      if (!this.deleted.has(ino)) throw new Error(`${path} has never existed`);
      await unlink(path).catch(() => {
        // This only cleans up. If the file stays, the caller's count of files reveals it.
      });
    }
  }

  async prepare(cluster) {
    for (const [index, folder] of FOLDERS.entries()) {
      await mkdir(join(this.mnt, folder));
      await cluster.run('layout', 'set', join(this.mnt, folder), '--equal', '64k', '--copies', index + 1);
    }
    for (const copies of [1, 2, 3, 1, 2, 3]) await this.create(copies);
  }
}
