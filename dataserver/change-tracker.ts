import { FsError } from '../base/errno.js';
import { CHANGE_UNIT_BYTES } from '../wire/calls/data.js';

/** Tracking ends if the migration has not renewed it for this long. */
const EXPIRE_MS = 3600_000;
/** Keeps a reply within one frame. If more units change, tracking ends, and the migration starts again. */
const MAX_UNITS = 400_000;

interface TrackedObject {
  migrationId: number;
  renewedAtMs: number;
  /** Changes are numbered from 1. */
  lastChange: number;
  /** The number of each unit's last change. */
  units: Map<number, number>;
}

/**
 * Tracks which parts of objects change while they are being migrated. The records are only in memory, so after a
 * restart a migration is told that they are lost.
 */
export class ChangeTracker {
  private readonly byPath = new Map<string, TrackedObject>();

  /** Starts or renews tracking. Returns whether the object was already being tracked for this migration. */
  start(path: string, migrationId: number): boolean {
    const tracked = this.byPath.get(path);
    if (tracked?.migrationId === migrationId) {
      tracked.renewedAtMs = performance.now();
      return true;
    }
    this.byPath.set(path, { migrationId, renewedAtMs: performance.now(), lastChange: 0, units: new Map() });
    return false;
  }

  record(path: string, offset: number, length: number): void {
    // Every write comes here, and usually nothing is tracked.
    if (this.byPath.size === 0) return;
    const tracked = this.byPath.get(path);
    if (!tracked) return;
    tracked.lastChange++;
    for (let unit = Math.floor(offset / CHANGE_UNIT_BYTES); unit * CHANGE_UNIT_BYTES < offset + length; unit++) {
      tracked.units.set(unit, tracked.lastChange);
    }
    if (tracked.units.size > MAX_UNITS) this.byPath.delete(path);
  }

  listChanges(path: string, migrationId: number, since: number): { offsets: number[]; upTo: number } {
    const tracked = this.byPath.get(path);
    if (tracked?.migrationId !== migrationId)
      throw new FsError('ECANCELED', 'a data server has lost track of the changes');
    const offsets = [...tracked.units].filter(([, change]) => change > since).map(([unit]) => unit * CHANGE_UNIT_BYTES);
    return { offsets, upTo: tracked.lastChange };
  }

  expire(): void {
    for (const [path, { renewedAtMs }] of this.byPath)
      if (performance.now() - renewedAtMs > EXPIRE_MS) this.byPath.delete(path);
  }
}
