import { mkdir, open, readdir, rename, unlink } from 'node:fs/promises';
import { join } from 'node:path';
import { dice, KIB, noise, readUncached, withFile } from './data.js';

const NAMES = 6;
const MAX_FILE_BYTES = 3072 * KIB;

/**
 * A state describes what a file may hold. Its contents equal `bytes`, except in the `unsure` ranges, and its size lies
 * between the two `sizes`. This returns the state that allows only the given contents.
 */
const exactly = (bytes) => ({ bytes, unsure: [], sizes: [bytes.length, bytes.length] });

function matches(actual, { bytes, unsure, sizes: [least, most] }) {
  if (actual.length < least || actual.length > most) return false;
  const expected = Buffer.concat([bytes], actual.length);
  for (const [from, to] of unsure)
    if (from < actual.length) actual.copy(expected, from, from, Math.min(to, actual.length));
  return actual.equals(expected);
}

/** After a power loss, the part that an unfinished write appended may give EIO. The part before it must be intact. */
async function isSyncedPartIntact(path, states) {
  const growing = states.find((state) => state?.unsure?.some(([, to]) => to > state.bytes.length));
  if (!growing) return false;
  const start = Buffer.alloc(growing.bytes.length);
  const read = await withFile(path, 'r+', (file) => file.read(start, 0, start.length, 0)).catch(() => {
    // An error means that the synced part is not intact, which the caller reports.
  });
  return read?.bytesRead === start.length && matches(start, growing);
}

/**
 * Writes, syncs, renames and deletes a few files of its own, and keeps a record of what was acknowledged. An operation
 * that fails because its mount was killed may or may not have happened. With `durable`, only what was synced counts.
 */
export class Worker {
  /** The states that each path may be in. Undefined means that the file is absent, and 'any' allows anything. */
  possible = new Map();
  acknowledged = 0;

  constructor(root, seed, durable) {
    Object.assign(this, { root, seed, durable, roll: dice(seed) });
    this.directories = ['x', 'y'].map((name) => join(root, `${seed}${name}`));
    this.paths = this.directories.flatMap((directory) =>
      Array.from({ length: NAMES / 2 }, (_, index) => join(directory, `f${index}`)),
    );
    for (const path of this.paths) this.possible.set(path, [undefined]);
  }

  async prepare() {
    for (const directory of this.directories) await mkdir(directory);
    await this.syncNames();
  }

  /** Runs until `stop()` is true or an operation fails. Returns that failure. */
  async run(stop) {
    try {
      while (!stop()) {
        await this.step();
        this.acknowledged++;
      }
    } catch (error) {
      return error;
    }
  }

  /** Compares the files with the record, returns the differences, and resets the record to what the files now hold. */
  async verify() {
    const wrong = [];
    const listed = (
      await Promise.all(this.directories.map(async (dir) => (await readdir(dir)).map((name) => join(dir, name))))
    ).flat();
    for (const path of this.paths) {
      const states = this.possible.get(path);
      const actual = listed.includes(path) ? await readUncached(path).catch((error) => error) : undefined;
      const fits = (state) =>
        state === 'any' || (state ? Buffer.isBuffer(actual) && matches(actual, state) : actual === undefined);
      const tailLost = this.durable && actual?.code === 'EIO' && (await isSyncedPartIntact(path, states));
      if (!states.some(fits) && !tailLost)
        wrong.push(
          `${path}: ${actual?.code ?? actual?.length ?? 'absent'}, not ${states.map((state) => state?.sizes ?? 'absent').join(' or ')}`,
        );
      // A file whose change was interrupted may have bytes beyond its size, or copies that still differ, so it is
      // deleted.
      const wasInterrupted = states.length > 1 || states[0]?.unsure?.length !== 0;
      if (actual && (wasInterrupted || wrong.length > 0)) {
        await unlink(path);
        this.possible.set(path, [undefined]);
      } else this.possible.set(path, [actual && exactly(actual)]);
    }
    await this.syncNames();
    return wrong;
  }

  step() {
    const path = this.paths[this.roll(NAMES)];
    const other = this.paths[this.roll(NAMES)];
    const [state] = this.possible.get(path);
    if (!state) return this.create(path);
    const choice = this.roll(10);
    if (choice < 5) return this.overwrite(path, state);
    if (choice < 6) return this.truncate(path, state);
    if (choice < 8 && other !== path) return this.rename(path, other, state);
    return this.applyChange({ [path]: undefined }, () => unlink(path).then(() => this.syncNames()));
  }

  /**
   * Runs `work`, which takes each path to its state in `after`. Until it succeeds, a path may also be in its old state,
   * or in the intermediate state in `during`.
   */
  async applyChange(after, work, during = {}) {
    for (const [path, state] of Object.entries(after))
      this.possible.get(path).push(state, ...(during[path] ? [during[path]] : []));
    await work();
    for (const [path, state] of Object.entries(after)) this.possible.set(path, [state]);
  }

  randomSize() {
    return 1 + this.roll([100, 20 * KIB, 600 * KIB, MAX_FILE_BYTES / 2][this.roll(4)]);
  }

  async maybeSync(file) {
    if (this.durable || this.roll(4) === 0) await file.sync();
  }

  async syncNames() {
    if (this.durable) await withFile(this.directories[0], 'r', (directory) => directory.sync());
  }

  create(path) {
    const bytes = noise(this.roll(1e9), this.randomSize());
    const work = async () => {
      // Without O_EXCL, a mount makes the file by itself, and commits it at the close.
      const file = await open(path, this.roll(2) ? 'w' : 'wx');
      await file
        .writeFile(bytes)
        .then(() => this.maybeSync(file))
        .finally(() => file.close());
    };
    // Data that was never synced may be unreadable after a power loss, but must stay readable after a kill.
    const partial = this.durable ? 'any' : { bytes, unsure: [[0, bytes.length]], sizes: [0, bytes.length] };
    return this.applyChange({ [path]: exactly(bytes) }, work, { [path]: partial });
  }

  overwrite(path, { bytes: old }) {
    const offset = this.roll(Math.min(old.length + 10 * KIB, MAX_FILE_BYTES / 2));
    const data = noise(this.roll(1e9), this.randomSize());
    const bytes = Buffer.concat([old], Math.max(old.length, offset + data.length));
    data.copy(bytes, offset);
    const work = () =>
      withFile(path, 'r+', (file) => file.write(data, 0, data.length, offset).then(() => this.maybeSync(file)));
    const partial = { bytes: old, unsure: [[offset, offset + data.length]], sizes: [old.length, bytes.length] };
    return this.applyChange({ [path]: exactly(bytes) }, work, { [path]: partial });
  }

  truncate(path, { bytes: old }) {
    const size = this.roll(old.length + 10 * KIB);
    const work = () => withFile(path, 'r+', (file) => file.truncate(size).then(() => this.maybeSync(file)));
    const partial = {
      bytes: old,
      unsure: [[size, old.length]],
      sizes: [Math.min(size, old.length), Math.max(size, old.length)],
    };
    return this.applyChange(
      { [path]: exactly(Buffer.concat([old], size)) },
      work,
      this.durable ? { [path]: partial } : {},
    );
  }

  rename(path, other, state) {
    return this.applyChange({ [path]: undefined, [other]: state }, () =>
      rename(path, other).then(() => this.syncNames()),
    );
  }
}
