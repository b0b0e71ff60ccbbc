// Bounds the search for a better map. No map can cure some overloads: a very hot file set overloads whichever server
// has it. After a few changes that do not help, tuning returns to the best map and rests until the load changes.

import { shares, type AnuMap } from './map.js';
import type { PeriodSummary } from './period.js';

export interface Search {
  /** The best map found under the present load. */
  map: AnuMap;
  /** What was measured with that map. */
  period: PeriodSummary;
  /** How often the map has been changed since then. */
  changes: number;
  resting: boolean;
  /** While resting, for how many periods in a row the load has looked different. */
  changedLoadPeriods: number;
}

/** Tuning may `continue`, must `return` to the best map, or is to `rest` at the present one. */
export type SearchAction = 'continue' | 'return' | 'rest';

/** A map is better if it brings the mean latency below this fraction of the best so far. */
const BETTER_FACTOR = 0.9;
/** After this many changes in a row that find no better map, the search ends. */
const MAX_FRUITLESS_CHANGES = 6;
/** A period that exceeds the best one by either of these factors has a different load, which may need another map. */
const CHANGED_LOAD_FACTOR = { requests: 2, meanLatency: 1.5 };
/** The rest ends after this many such periods in a row. */
const PERIODS_TO_RESUME = 2;

/** Takes in the period that was just measured with `map`, and says what tuning should do next. */
export function advanceSearch(
  search: Search | undefined,
  map: AnuMap,
  period: PeriodSummary,
): { search: Search; action: SearchAction } {
  const newSearch = { map, period, changes: 0, resting: false, changedLoadPeriods: 0 };
  const restart = { search: newSearch, action: 'continue' } as const;
  if (!search || !haveSameMembers(search.map, map)) return restart;
  if (search.resting) {
    const changedLoadPeriods = hasLoadChanged(search.period, period) ? search.changedLoadPeriods + 1 : 0;
    if (changedLoadPeriods >= PERIODS_TO_RESUME) return restart;
    return { search: { ...search, changedLoadPeriods }, action: 'rest' };
  }
  const better = period.meanLatencySeconds < BETTER_FACTOR * search.period.meanLatencySeconds;
  const busier = period.requests > CHANGED_LOAD_FACTOR.requests * search.period.requests;
  // While the map has not been changed, the latest period is the best measurement of it.
  if (better || busier || search.changes === 0) return restart;
  if (search.changes < MAX_FRUITLESS_CHANGES) return { search, action: 'continue' };
  // If the present map is about as good as the best one, going back is not worth moving file sets.
  if (BETTER_FACTOR * period.meanLatencySeconds < search.period.meanLatencySeconds) {
    return { search: { ...newSearch, resting: true }, action: 'rest' };
  }
  return { search: { ...search, resting: true }, action: 'return' };
}

function haveSameMembers(a: AnuMap, b: AnuMap): boolean {
  const first = shares(a);
  const second = shares(b);
  return first.size === second.size && [...first.keys()].every((id) => second.has(id));
}

/** Only totals are compared. Among nearly balanced servers, the longest queue wanders while the mean stays the same. */
function hasLoadChanged(best: PeriodSummary, period: PeriodSummary): boolean {
  return (
    period.requests > CHANGED_LOAD_FACTOR.requests * best.requests ||
    period.meanLatencySeconds > CHANGED_LOAD_FACTOR.meanLatency * best.meanLatencySeconds
  );
}
