import { appendFile, mkdir, open, readdir, rm, stat } from 'node:fs/promises';
import { join } from 'node:path';
import { FsError, hasCode } from '../base/errno.js';
import { sum } from '../policy/numbers.js';
import { journalSegment, segmentTimeMs } from '../wire/model/disks.js';
import type { Space } from './space.js';

/** The oldest segments are deleted when all together take more than this fraction of the disk, or `MAX_BYTES`. */
const MAX_FRACTION = 0.05;
const MAX_BYTES = 4 * 2 ** 30;

/** The segments of the journal of inline files (daemons/keeper/journal.ts) that this server keeps. */
export class JournalSegments {
  private readonly folder: string;
  /** The size of each segment, oldest first. It is read from the disk at the first append. */
  private sizes: Map<string, number> | undefined;

  constructor(
    dataDir: string,
    private readonly space: Space,
  ) {
    this.folder = join(dataDir, 'journal');
  }

  /** The data is not synced. It is a second copy, which is needed only if the store is lost too. */
  async append(segment: string, data: Buffer): Promise<void> {
    if (!this.space.tryReserve(data.length)) throw new FsError('ENOSPC', 'the device is full');
    const sizes = this.sizes ?? (await this.load());
    if (!sizes.has(segment)) await this.makeRoom(sizes);
    await appendFile(join(this.folder, segment), data, { mode: 0o600 });
    sizes.set(segment, (sizes.get(segment) ?? 0) + data.length);
  }

  async list(): Promise<string[]> {
    const names = await readdir(this.folder).catch((error: unknown) => {
      // The folder is made with the first segment.
      if (hasCode(error, 'ENOENT')) return [];
      throw error;
    });
    return names.filter((name) => journalSegment.safeParse(name).success).sort();
  }

  /** Returns the number of bytes read. */
  async read(segment: string, into: Buffer): Promise<number> {
    const file = await open(join(this.folder, segment));
    try {
      return (await file.read(into, 0, into.length, 0)).bytesRead;
    } finally {
      await file.close();
    }
  }

  async prune(beforeMs: number): Promise<void> {
    for (const segment of await this.list()) if (segmentTimeMs(segment) < beforeMs) await this.drop(segment);
  }

  private async load(): Promise<Map<string, number>> {
    const sizes = new Map<string, number>();
    await mkdir(this.folder, { mode: 0o700, recursive: true });
    for (const segment of await this.list()) sizes.set(segment, (await stat(join(this.folder, segment))).size);
    this.sizes ??= sizes;
    return this.sizes;
  }

  private async makeRoom(sizes: ReadonlyMap<string, number>): Promise<void> {
    let excessBytes = sum(sizes.values()) - Math.min(MAX_BYTES, MAX_FRACTION * this.space.measure().totalBytes);
    for (const [segment, bytes] of sizes) {
      if (excessBytes <= 0) return;
      excessBytes -= bytes;
      await this.drop(segment);
    }
  }

  private async drop(segment: string): Promise<void> {
    this.sizes?.delete(segment);
    await rm(join(this.folder, segment), { force: true });
  }
}
