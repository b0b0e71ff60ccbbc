import { closeSync, existsSync, mkdirSync, openSync, readdirSync, renameSync } from 'node:fs';
import { readdir, rm } from 'node:fs/promises';
import { basename, dirname, join, relative } from 'node:path';
import { codeOf } from '../../base/errno.js';
import type { ObjectName } from '../../wire/calls/cluster.js';
import { OBJECTS, QUARANTINE, type DataDirectory } from '../directory.js';
import { parseObjectName } from './listing.js';
import { longLabelPath } from './object.js';
import { readHeader, type Objects } from './objects.js';

const KEEP_MS = 7 * 86_400_000;
const BATCH_MS = 3600_000;

function moveObject(from: string, to: string): void {
  mkdirSync(dirname(to), { recursive: true, mode: 0o700 });
  if (existsSync(longLabelPath(from))) renameSync(longLabelPath(from), longLabelPath(to));
  renameSync(from, to);
}

/** Returns undefined if the header is damaged or missing. */
function versionOf(path: string, name: ObjectName): number | undefined {
  const fd = openSync(path, 'r');
  try {
    return readHeader(fd, name)?.version;
  } catch (error) {
    if (codeOf(error) !== 'EUCLEAN') throw error;
    return undefined;
  } finally {
    closeSync(fd);
  }
}

/**
 * Objects that belong to no file, or that cannot be trusted, wait here for a week before they are deleted.
 * Each batch is a folder like `objects`, named by the time at which it was begun.
 */
export class Quarantine {
  private readonly root: string;
  private batchMs = 0;

  constructor(
    private readonly directory: DataDirectory,
    private readonly objects: Objects,
  ) {
    this.root = join(directory.path, QUARANTINE);
  }

  add(name: ObjectName): void {
    const path = this.objects.release(name);
    if (!existsSync(path)) return;
    if (Date.now() - this.batchMs > BATCH_MS) this.batchMs = Date.now();
    while (existsSync(this.pathIn(this.batchMs, name))) this.batchMs++;
    moveObject(path, this.pathIn(this.batchMs, name));
  }

  /**
   * Brings back the newest object of that name, unless it is older than `minVersion`. What it replaces is quarantined.
   */
  revive(name: ObjectName, minVersion: number): boolean {
    const paths = this.batches().map((batchMs) => this.pathIn(batchMs, name));
    // An object without a valid header gets the version -1, which is below any `minVersion`.
    const kept = paths
      .filter((path) => existsSync(path))
      .map((path) => ({ path, version: versionOf(path, name) ?? -1 }));
    const [newest] = kept.sort((a, b) => b.version - a.version);
    if (!newest || newest.version < minVersion) return false;
    this.add(name);
    moveObject(newest.path, this.directory.pathOf(name));
    return true;
  }

  /** Brings back every object whose name is not in use, and returns how many there were. */
  async reviveAll(): Promise<number> {
    let count = 0;
    for await (const name of this.names())
      if (!existsSync(this.directory.pathOf(name)) && this.revive(name, 0)) count++;
    return count;
  }

  /** Returns the number of objects deleted. */
  async purge(): Promise<number> {
    let count = 0;
    const names = this.names();
    while (!(await names.next()).done) count++;
    await rm(this.root, { recursive: true, force: true });
    return count;
  }

  async expire(): Promise<void> {
    for (const batchMs of this.batches()) {
      if (Date.now() - batchMs > KEEP_MS + BATCH_MS) await rm(join(this.root, String(batchMs)), { recursive: true });
    }
  }

  private batches(): number[] {
    const names = existsSync(this.root) ? readdirSync(this.root) : [];
    return names.filter((name) => /^\d{1,15}$/.test(name)).map(Number);
  }

  private pathIn(batchMs: number, name: ObjectName): string {
    return join(this.root, String(batchMs), relative(join(this.directory.path, OBJECTS), this.directory.pathOf(name)));
  }

  private async *names(): AsyncGenerator<ObjectName> {
    for (const batchMs of this.batches()) {
      for (const path of await readdir(join(this.root, String(batchMs)), { recursive: true })) {
        const name = parseObjectName(basename(path));
        if (name) yield name;
      }
    }
  }
}
