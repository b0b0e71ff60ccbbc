import { codeOf, FsError, type ErrorCode } from '../../../base/errno.js';
import { sleep } from '../../../base/timing.js';
import { planMigrationOffServers, planNewObjectsFrom, type MigrationTarget } from '../../../policy/layout/migration.js';
import { firstObjectId } from '../../../policy/servers.js';
import { CopyError } from '../io/copies.js';
import type { ClientContext, PlacedFile } from '../io/placed-file.js';
import { migrate } from './migrate.js';

/** A server with less free space counts as full, and is not worth migrating to. */
const MIN_TARGET_BYTES = 2 << 20;
/** The space of a deleted file is freed within this time. */
const FREEING_MS = 5000;
const FREEING_POLL_MS = 200;
const BUSY_RETRY_MS = 1000;
const MAX_RETRIES = 64;

/** Lets a file keep growing when one of its servers is full, or one of its objects has reached the maximum size. */
export class SpaceManager {
  /** The migrations under way, by inode number. All the failed writes of a file wait for the same one. */
  private readonly migrations = new Map<number, Promise<boolean>>();
  private deletedAtMs = -Infinity;

  constructor(private readonly context: Pick<ClientContext, 'session' | 'servers'>) {}

  /** For a short time after this client has deleted a file, writes wait for its space instead of failing. */
  recordDeletion(): void {
    this.deletedAtMs = performance.now();
  }

  /** Fails with ENOSPC, before anything is allocated, if `bytes` cannot fit in the whole cluster. */
  async requireFree(file: PlacedFile, bytes: number): Promise<void> {
    while (bytes - file.attr.allocatedBytes > (await this.context.servers.totalSpace()).freeBytes) {
      if (!(await this.waitForFreeing())) throw new FsError('ENOSPC', 'the cluster does not have that much free space');
    }
  }

  /**
   * Runs `change`. Each time that it fails with ENOSPC or EFBIG, the file is migrated and `change` is retried.
   * `newLayoutFrom` gives the file offset from which the new layout must differ from the old one.
   */
  async retryOnFull(
    file: PlacedFile,
    newLayoutFrom: (code: ErrorCode) => number,
    change: () => Promise<void>,
  ): Promise<void> {
    for (let retries = 0; ; retries++) {
      const { generation } = file.state;
      try {
        return await change();
      } catch (error) {
        const code = codeOf(error);
        if ((code !== 'ENOSPC' && code !== 'EFBIG') || retries === MAX_RETRIES) throw error;
        // A layout that has changed in the meantime may already have the space.
        if (file.state.generation !== generation) continue;
        const worthRetrying = await this.makeSpace(file, newLayoutFrom(code), error);
        if (!worthRetrying) throw error;
      }
    }
  }

  /** Resolves with whether the failed change is worth retrying. */
  private makeSpace(file: PlacedFile, offset: number, error: unknown): Promise<boolean> {
    let migration = this.migrations.get(file.ino);
    if (!migration) {
      migration = this.migrateToFit(file, offset, error).finally(() => this.migrations.delete(file.ino));
      this.migrations.set(file.ino, migration);
    }
    return migration;
  }

  private async migrateToFit(file: PlacedFile, offset: number, error: unknown): Promise<boolean> {
    const { generation } = file.state;
    const firstId = firstObjectId(Math.random());
    const { full, targets } = await this.classifyServers(error);
    try {
      await migrate(file, { urgent: true }, (state) => {
        if (state.generation !== generation) return undefined;
        return codeOf(error) === 'EFBIG'
          ? planNewObjectsFrom(state.layout, offset, firstId)
          : planMigrationOffServers(state.layout, offset, full, targets, firstId);
      });
    } catch (failure) {
      // The program gets the ENOSPC or EFBIG of its write, which says more to it than the migration's error would.
      if (codeOf(failure) !== 'EBUSY') return false;
      // Another client is migrating the same file, and that may make the space.
      await sleep(BUSY_RETRY_MS);
      return true;
    }
    return file.state.generation !== generation || this.waitForFreeing();
  }

  /** Finds the servers that are full, including the one that `error` came from, and the servers that may take data. */
  private async classifyServers(error: unknown): Promise<{ full: Set<string>; targets: MigrationTarget[] }> {
    const spaces = await this.context.servers.spaces();
    const full = new Set<string>();
    const targets: MigrationTarget[] = [];
    for (const { id, machine, duty } of this.context.session.link.view.dataServers) {
      const space = spaces.get(id);
      if (!space) continue;
      if (space.freeBytes < MIN_TARGET_BYTES) full.add(id);
      if (duty === 'active') targets.push({ id, host: machine, freeBytes: space.freeBytes });
    }
    if (error instanceof CopyError) full.add(error.copy.server);
    return { full, targets };
  }

  /** Pauses and returns true if the space of a recently deleted file may be about to become free. */
  private async waitForFreeing(): Promise<boolean> {
    if (performance.now() - this.deletedAtMs > FREEING_MS) return false;
    await sleep(FREEING_POLL_MS);
    return true;
  }
}
