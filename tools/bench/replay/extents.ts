const MIN_UNMERGED = 1024;

/** A union of byte ranges. Its memory follows the number of separate ranges, not the number added. */
export class Extents {
  private starts: number[] = [];
  private ends: number[] = [];
  private mergeAt = MIN_UNMERGED;

  add(start: number, end: number): void {
    this.starts.push(start);
    this.ends.push(end);
    if (this.starts.length >= this.mergeAt) this.merge();
  }

  /** By rising offset. No two touch. */
  *[Symbol.iterator](): Generator<{ start: number; end: number }> {
    this.merge();
    for (const [at, start] of this.starts.entries()) yield { start, end: this.ends[at] ?? start };
  }

  /** Starts and ends can be sorted apart: a gap follows the n-th end exactly if the next start lies beyond it. */
  private merge(): void {
    const starts = Float64Array.from(this.starts).sort();
    const ends = Float64Array.from(this.ends).sort();
    this.starts = [];
    this.ends = [];
    for (const [at, start] of starts.entries()) {
      if (start > (ends[at - 1] ?? -1)) this.starts.push(start);
      const end = ends[at] ?? start;
      if ((starts[at + 1] ?? Infinity) > end) this.ends.push(end);
    }
    this.mergeAt = 2 * this.starts.length + MIN_UNMERGED;
  }
}
