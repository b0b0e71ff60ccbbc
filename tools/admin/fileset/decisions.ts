import type { Decision } from '../../../wire/model/reports.js';
import { formatTable } from '../../cli/output.js';

const SHOWN_DECISIONS = 10;

/** Formats a controller's latest decisions. Returns one table, or an empty list if it has not decided anything yet. */
export function decisionTable(decisions: readonly Decision[]): string[] {
  // The Swedish locale writes the local time in the form 2024-03-01 14:30:00.
  const rows = decisions
    .slice(-SHOWN_DECISIONS)
    .map(({ atMs, action, reason }) => [new Date(atMs).toLocaleString('sv'), action, reason]);
  return rows.length > 0 ? [formatTable(['time', 'decision', 'reason'], rows)] : [];
}
