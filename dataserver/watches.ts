import { FsError } from '../base/errno.js';
import { CHANGE_UNIT_BYTES } from '../wire/calls/data.js';

const ABANDONED_MS = 3600_000;
/** Keeps a reply within a frame. A watch that sees more is given up, and its migration starts again. */
const MAX_UNITS = 400_000;

interface Watch {
  move: number;
  askedAtMs: number;
  changes: number;
  /** The number of each unit's last change. */
  units: Map<number, number>;
}

/** What has changed in the objects that are being migrated. It is lost with the process, and movers are told so. */
export class Watches {
  private readonly watches = new Map<string, Watch>();

  /** Returns whether this migration was being watched already. */
  start(path: string, move: number): boolean {
    const old = this.watches.get(path);
    const watch = old?.move === move ? old : { move, askedAtMs: 0, changes: 0, units: new Map<number, number>() };
    watch.askedAtMs = performance.now();
    this.watches.set(path, watch);
    return watch === old;
  }

  note(path: string, offset: number, length: number): void {
    const watch = this.watches.size > 0 && this.watches.get(path);
    if (!watch) return;
    watch.changes++;
    for (let unit = Math.floor(offset / CHANGE_UNIT_BYTES); unit * CHANGE_UNIT_BYTES < offset + length; unit++) {
      watch.units.set(unit, watch.changes);
    }
    if (watch.units.size > MAX_UNITS) this.watches.delete(path);
  }

  changes(path: string, move: number, since: number): { offsets: number[]; upTo: number } {
    const watch = this.watches.get(path);
    if (watch?.move !== move) throw new FsError('ECANCELED', 'a data server has lost track of the changes');
    const offsets = [...watch.units].flatMap(([unit, change]) => (change > since ? unit * CHANGE_UNIT_BYTES : []));
    return { offsets, upTo: watch.changes };
  }

  expire(): void {
    for (const [path, { askedAtMs }] of this.watches)
      if (performance.now() - askedAtMs > ABANDONED_MS) this.watches.delete(path);
  }
}
