// Some overloads no map can cure: a very hot file set overloads whichever server has it. This bounds the search.
import { shares, type AnuMap } from './map.js';
import type { Round } from './round.js';

/** The best map under the present load, and what was measured with it. */
export interface Search {
  map: AnuMap;
  round: Round;
  /** Changes made since then. */
  changes: number;
  resting: boolean;
  /** Rounds in a row, at rest, that looked like another load. */
  strangeRounds: number;
}

/** A map is better if it brings the mean latency below this part of the best so far. */
const BETTER = 0.9;
/** After this many changes in a row that find no better map, go back to the best and rest. */
const PATIENCE = 6;
/** A round that exceeds the best by one of these factors belongs to another load, for which the map may be wrong. */
const ANOTHER_LOAD = { requests: 2, meanLatency: 1.5 };

/** Whether tuning may `continue`, must `return` to the best map, or is at `rest` there. */
export function judge(
  search: Search | undefined,
  map: AnuMap,
  round: Round,
): { search: Search; verdict: 'continue' | 'return' | 'rest' } {
  const afresh = { search: { map, round, changes: 0, resting: false, strangeRounds: 0 }, verdict: 'continue' } as const;
  if (!search || !sameMembers(search.map, map)) return afresh;
  if (search.resting) {
    const strangeRounds = looksDifferent(search.round, round) ? search.strangeRounds + 1 : 0;
    return strangeRounds >= 2 ? afresh : { search: { ...search, strangeRounds }, verdict: 'rest' };
  }
  const better = round.meanLatencySeconds < BETTER * search.round.meanLatencySeconds;
  // Until a change is made, the latest round is the best knowledge of this map.
  if (better || search.changes === 0 || round.requests > ANOTHER_LOAD.requests * search.round.requests) return afresh;
  if (search.changes < PATIENCE) return { search, verdict: 'continue' };
  // A map that is about as good as the best is not worth the moves of going back.
  if (BETTER * round.meanLatencySeconds < search.round.meanLatencySeconds) {
    return { search: { ...afresh.search, resting: true }, verdict: 'rest' };
  }
  return { search: { ...search, resting: true }, verdict: 'return' };
}

function sameMembers(a: AnuMap, b: AnuMap): boolean {
  const [first, second] = [shares(a), shares(b)];
  return first.size === second.size && [...first.keys()].every((id) => second.has(id));
}

/** No one server counts: among nearly balanced servers, the long queue wanders while the mean stays. */
function looksDifferent(best: Round, round: Round): boolean {
  return (
    round.requests > ANOTHER_LOAD.requests * best.requests ||
    round.meanLatencySeconds > ANOTHER_LOAD.meanLatency * best.meanLatencySeconds
  );
}
