import { at } from '../../../policy/assert.js';

const MIN_UNMERGED = 1024;

/** A union of byte ranges. Its memory grows with the number of disjoint ranges, not with the number added. */
export class Extents {
  private starts: number[] = [];
  private ends: number[] = [];
  private mergeAtCount = MIN_UNMERGED;

  add(start: number, end: number): void {
    this.starts.push(start);
    this.ends.push(end);
    if (this.starts.length >= this.mergeAtCount) this.merge();
  }

  /** Yields the ranges in the order of their offsets. No two of them overlap or touch. */
  *[Symbol.iterator](): Generator<{ start: number; end: number }> {
    this.merge();
    for (const [index, start] of this.starts.entries()) yield { start, end: at(this.ends, index) };
  }

  /** Starts and ends can be sorted separately: a gap follows the n-th end exactly if the next start lies beyond it. */
  private merge(): void {
    const starts = Float64Array.from(this.starts).sort();
    const ends = Float64Array.from(this.ends).sort();
    this.starts = [];
    this.ends = [];
    let followsGap = true;
    for (const [index, start] of starts.entries()) {
      if (followsGap) this.starts.push(start);
      const end = at(ends, index);
      followsGap = index === starts.length - 1 || at(starts, index + 1) > end;
      if (followsGap) this.ends.push(end);
    }
    this.mergeAtCount = 2 * this.starts.length + MIN_UNMERGED;
  }
}
