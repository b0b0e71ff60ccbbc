import { EXCLUSIVE, type Level } from './protocol.js';

/** An inode is contended once it has had this many recalls within `PERIOD_MS`, and stays so for another period. */
export const CONTENDED_RECALLS = 8;
const PERIOD_MS = 1000;
const MAX_INODES = 50_000;

interface History {
  recalls: number;
  ceiling: Level;
  untilMs: number;
}

/** Finds the inodes that clients fight over. For those, a recall for every change would cost more than no lease. */
export class Contention {
  private readonly histories = new Map<number, History>();

  /** Returns the highest level that may be granted now. */
  ceilingOf(ino: number, nowMs: number): Level {
    const history = this.histories.get(ino);
    return history && nowMs < history.untilMs ? history.ceiling : EXCLUSIVE;
  }

  /** Records that a conflict has lowered some leases on the inode to `keep`. */
  recordRecall(ino: number, keep: Level, nowMs: number): void {
    let history = this.histories.get(ino);
    if (!history || nowMs >= history.untilMs) {
      if (this.histories.size >= MAX_INODES) return;
      history = { recalls: 0, ceiling: EXCLUSIVE, untilMs: nowMs + PERIOD_MS };
      this.histories.set(ino, history);
    }
    history.recalls++;
    if (history.recalls >= CONTENDED_RECALLS)
      this.histories.set(ino, { recalls: 0, ceiling: keep, untilMs: nowMs + PERIOD_MS });
  }

  sweep(nowMs: number): void {
    for (const [ino, { untilMs }] of this.histories) if (nowMs >= untilMs) this.histories.delete(ino);
  }
}
