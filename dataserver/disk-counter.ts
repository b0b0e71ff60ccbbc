import { codeOf, messageOf } from '../base/errno.js';
import type { DiskStamp } from '../policy/disk-history.js';
import { DiskError } from '../wire/disk-stamp.js';
import type { DataDirectory } from './directory.js';
import type { Objects } from './objects/objects.js';

/** While objects or names change. A copy of the disk or the store that is younger than this shows only in versions. */
const ADVANCE_MS = 3000;

/** Advances the disk's counter in step with the store's record of it: first on the disk, then in the store. */
export class DiskCounter {
  private writing: Promise<void> = Promise.resolve();
  private advancedAtMs = 0;
  private changeMark: string | undefined;
  /** What had happened when the counter was last advanced. */
  private covered: { changes: number; changeMark?: string | undefined } = { changes: 0 };

  constructor(
    private readonly directory: DataDirectory,
    private readonly objects: Objects,
    /** The counter that the store had when it admitted the disk. */
    private recorded: number,
    private readonly onEpoch: (epoch: number) => void,
  ) {}

  get proof(): DiskStamp {
    const { disk, counter, confirmed, epoch } = this.directory.stamp;
    return { disk, counter, confirmed, epoch };
  }

  get isDue(): boolean {
    const changed = this.objects.changes !== this.covered.changes || this.changeMark !== this.covered.changeMark;
    return changed && performance.now() - this.advancedAtMs >= ADVANCE_MS;
  }

  /** Does nothing while the store has yet to record the last step, so a disk is never more than one ahead. */
  advance(): Promise<void> {
    return this.restamp(({ counter }) => {
      if (counter !== this.recorded) return undefined;
      this.advancedAtMs = performance.now();
      this.covered = { changes: this.objects.changes, changeMark: this.changeMark };
      return { counter: counter + 1 };
    });
  }

  async hear(reply: { clusterEpoch: number; confirmed: number; changeMark: string }): Promise<void> {
    this.recorded = Math.max(this.recorded, reply.confirmed);
    this.changeMark = reply.changeMark;
    this.covered.changeMark ??= reply.changeMark;
    await this.restamp((old) => {
      const [confirmed, epoch] = [Math.max(old.confirmed, reply.confirmed), Math.max(old.epoch, reply.clusterEpoch)];
      return confirmed > old.confirmed || epoch > old.epoch ? { confirmed, epoch } : undefined;
    });
    this.onEpoch(reply.clusterEpoch);
  }

  private restamp(change: (old: DiskStamp) => Partial<DiskStamp> | undefined): Promise<void> {
    const write = async (): Promise<void> => {
      const changes = change(this.proof);
      try {
        if (changes) await this.directory.restamp(changes);
      } catch (error) {
        // A file system that copies on write has no room for this when it is full, and must go on deleting.
        if (codeOf(error) === 'ENOSPC') return;
        throw new DiskError(`cannot write to ${this.directory.path} (${messageOf(error)}); check the disk`);
      }
    };
    return (this.writing = this.writing.then(write));
  }
}
