import { codeOf, messageOf } from '../base/errno.js';
import type { DiskStamp } from '../policy/disk-history.js';
import { DiskError } from '../wire/disk-stamp.js';
import type { DataDirectory } from './directory.js';
import type { Objects } from './objects/objects.js';

/**
 * The counter advances this often while objects or names are changing. A snapshot of the disk or the store that is less
 * out of date than this can be detected only by the versions of objects.
 */
const ADVANCE_MS = 3000;

/**
 * Advances the disk's counter in step with the store's record of it: first on the disk, then in the store. If either
 * is later replaced by an old snapshot, the two no longer match (policy/disk-history.ts).
 */
export class DiskCounter {
  private writing: Promise<void> = Promise.resolve();
  private advancedAtMs = 0;
  private changeMark: string | undefined;
  /** The marks of change in the objects and in the namespace, as they were when the counter last advanced. */
  private atLastAdvance: { changes: number; changeMark?: string | undefined } = { changes: 0 };

  constructor(
    private readonly directory: DataDirectory,
    private readonly objects: Objects,
    /** The counter that the store had when it admitted the disk. */
    private recorded: number,
    private readonly onEpoch: (epoch: number) => void,
  ) {}

  get stamp(): DiskStamp {
    const { disk, counter, confirmed, epoch } = this.directory.stamp;
    return { disk, counter, confirmed, epoch };
  }

  get isDue(): boolean {
    const changed =
      this.objects.changeCount !== this.atLastAdvance.changes || this.changeMark !== this.atLastAdvance.changeMark;
    return changed && performance.now() - this.advancedAtMs >= ADVANCE_MS;
  }

  /** Does nothing until the store has recorded the last step, so the disk is never more than one step ahead. */
  advance(): Promise<void> {
    return this.updateStamp(({ counter }) => {
      if (counter !== this.recorded) return undefined;
      this.advancedAtMs = performance.now();
      this.atLastAdvance = { changes: this.objects.changeCount, changeMark: this.changeMark };
      return { counter: counter + 1 };
    });
  }

  /** Records on the disk what the delegate has confirmed in its reply to a heartbeat. */
  async applyReply(reply: { clusterEpoch: number; confirmed: number; changeMark: string }): Promise<void> {
    this.recorded = Math.max(this.recorded, reply.confirmed);
    this.changeMark = reply.changeMark;
    this.atLastAdvance.changeMark ??= reply.changeMark;
    await this.updateStamp((old) => {
      const confirmed = Math.max(old.confirmed, reply.confirmed);
      const epoch = Math.max(old.epoch, reply.clusterEpoch);
      return confirmed > old.confirmed || epoch > old.epoch ? { confirmed, epoch } : undefined;
    });
    this.onEpoch(reply.clusterEpoch);
  }

  private updateStamp(change: (old: DiskStamp) => Partial<DiskStamp> | undefined): Promise<void> {
    const write = async (): Promise<void> => {
      const changes = change(this.stamp);
      try {
        if (changes) await this.directory.updateStamp(changes);
      } catch (error) {
        // A full copy-on-write file system has no space even for this, and the server must stay up to delete objects.
        if (codeOf(error) === 'ENOSPC') return;
        throw new DiskError(`cannot write to ${this.directory.path} (${messageOf(error)}); check the disk`);
      }
    };
    this.writing = this.writing.then(write);
    return this.writing;
  }
}
