import { codeOf, FsError, type ErrorCode } from '../../../base/errno.js';
import { sleep } from '../../../base/timing.js';
import { planMigrationOffServers, planNewObjectsFrom, type MigrationTarget } from '../../../policy/migration.js';
import { firstObjectId } from '../../../policy/servers.js';
import { CopyError } from '../io/copies.js';
import type { ClientContext, PlacedFile } from '../io/placed-file.js';
import { migrate } from './migrate.js';

/** A server with less is not worth moving to. */
const MIN_TARGET_BYTES = 2 << 20;
/** The space of a deleted file is back within this time. */
const FREEING_MS = 5000;
const PAUSE_MS = 200;
const MAX_CHANGES = 64;

/** Lets a file grow on when one of its servers, or one of its objects, is full. */
export class SpaceManager {
  private readonly making = new Map<number, Promise<boolean>>();
  private deletedAtMs = -Infinity;

  constructor(private readonly parts: ClientContext) {}

  recordDeletion(): void {
    this.deletedAtMs = performance.now();
  }

  /** Refuses early what cannot fit. */
  async requireFree(file: PlacedFile, bytes: number): Promise<void> {
    while (bytes - file.attr.allocatedBytes > (await this.parts.servers.totalSpace()).freeBytes) {
      if (!(await this.waitForFreeing())) throw new FsError('ENOSPC', 'the cluster has less room than that');
    }
  }

  /** Repeats `change` on other layouts, which differ from the offset that `from` gives, while it finds no room. */
  async retryOnFull(file: PlacedFile, from: (code: ErrorCode) => number, change: () => Promise<void>): Promise<void> {
    for (let changes = 0; ; changes++) {
      const { generation } = file.state;
      try {
        return await change();
      } catch (error) {
        const code = codeOf(error);
        if ((code !== 'ENOSPC' && code !== 'EFBIG') || changes === MAX_CHANGES) throw error;
        if (file.state.generation === generation && !(await this.makeSpace(file, from(code), error))) throw error;
      }
    }
  }

  /** Says whether another try is worth it. */
  private makeSpace(file: PlacedFile, offset: number, error: unknown): Promise<boolean> {
    let making = this.making.get(file.ino);
    if (!making) {
      making = this.migrateToFit(file, offset, error).finally(() => this.making.delete(file.ino));
      this.making.set(file.ino, making);
    }
    return making;
  }

  private async migrateToFit(file: PlacedFile, offset: number, error: unknown): Promise<boolean> {
    const { generation } = file.state;
    const firstId = firstObjectId(Math.random());
    const { full, targets } = await this.survey(error);
    try {
      await migrate(file, { urgent: true }, (state) => {
        if (state.generation !== generation) return undefined;
        return codeOf(error) === 'EFBIG'
          ? planNewObjectsFrom(state.layout, offset, firstId)
          : planMigrationOffServers(state.layout, offset, full, targets, firstId);
      });
    } catch (failure) {
      if (codeOf(failure) !== 'EBUSY') return false;
      // Another client is making room in the same file.
      await sleep(5 * PAUSE_MS);
      return true;
    }
    return file.state.generation !== generation || this.waitForFreeing();
  }

  private async survey(error: unknown): Promise<{ full: Set<string>; targets: MigrationTarget[] }> {
    const spaces = await this.parts.servers.spaces();
    const all = this.parts.session.link.view.dataServers.flatMap(({ id, machine, duty }) => {
      const space = spaces.get(id);
      return space ? { id, host: machine, duty, freeBytes: space.freeBytes } : [];
    });
    const full = new Set(all.flatMap(({ id, freeBytes }) => (freeBytes < MIN_TARGET_BYTES ? id : [])));
    if (error instanceof CopyError) full.add(error.copy.server);
    return { full, targets: all.filter(({ duty }) => duty === 'active') };
  }

  private async waitForFreeing(): Promise<boolean> {
    if (performance.now() - this.deletedAtMs > FREEING_MS) return false;
    await sleep(PAUSE_MS);
    return true;
  }
}
