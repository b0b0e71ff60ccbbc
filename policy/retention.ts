// Which backups of the store to keep.

import { at } from './assert.js';

const NEWEST_KEPT = 8;
/** Each level keeps one backup in each of its last few intervals. */
const INTERVALS_PER_LEVEL = 4;
/** The intervals of a level are this many times as long as those of the level before. */
const LEVEL_FACTOR = 4;
const LONGEST_INTERVAL_MS = 11 * 86_400_000;

/**
 * Returns the times of the backups to keep: the newest few, and then ever fewer, going back about a month.
 * Intervals have fixed boundaries and keep their oldest backup. So a short interval never drops the backup that a
 * longer interval will need later.
 */
export function backupsToKeep(timesMs: readonly number[], periodMs: number): Set<number> {
  if (timesMs.length === 0) return new Set();
  const sorted = timesMs.toSorted((a, b) => a - b);
  const kept = new Set(sorted.slice(-NEWEST_KEPT));
  const newestMs = at(sorted, sorted.length - 1);
  const shortestMs = Math.min(periodMs, LONGEST_INTERVAL_MS);
  for (let intervalMs = shortestMs; intervalMs <= LONGEST_INTERVAL_MS; intervalMs *= LEVEL_FACTOR) {
    const intervalOf = (timeMs: number): number => Math.floor(timeMs / intervalMs);
    const current = intervalOf(newestMs);
    for (let interval = current; interval >= current - INTERVALS_PER_LEVEL; interval--) {
      const oldest = sorted.find((timeMs) => intervalOf(timeMs) === interval);
      if (oldest !== undefined) kept.add(oldest);
    }
  }
  return kept;
}
