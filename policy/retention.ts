const NEWEST_KEPT = 8;
/** Each level keeps one backup in each of this many spans of time, and the next level's spans are so many times as long. */
const SPANS = 4;
const LONGEST_SPAN_MS = 11 * 86_400_000;

/**
 * Which backups to keep, by their times: the newest few, and then fewer and fewer, for about a month.
 * Spans are fixed in time and keep their oldest backup, so one that a long span needs is never dropped by a short one.
 */
export function backupsToKeep(timesMs: readonly number[], periodMs: number): Set<number> {
  const sorted = timesMs.toSorted((a, b) => a - b);
  const kept = new Set(sorted.slice(-NEWEST_KEPT));
  const newestMs = sorted.at(-1) ?? 0;
  for (let spanMs = Math.min(periodMs, LONGEST_SPAN_MS); spanMs <= LONGEST_SPAN_MS; spanMs *= SPANS) {
    const spanOf = (timeMs: number): number => Math.floor(timeMs / spanMs);
    for (let span = spanOf(newestMs); span >= spanOf(newestMs) - SPANS; span--) {
      const oldest = sorted.find((timeMs) => spanOf(timeMs) === span);
      if (oldest !== undefined) kept.add(oldest);
    }
  }
  return kept;
}
