import type { Decision } from '../../../wire/model/reports.js';
import { formatTable } from '../../cli/output.js';

const SHOWN = 10;

/** The last of a controller's decisions as a table, or nothing if it has made none. */
export function decisionTable(decisions: readonly Decision[]): string[] {
  const rows = decisions
    .slice(-SHOWN)
    .map(({ atMs, action, reason }) => [new Date(atMs).toLocaleString('sv'), action, reason]);
  return rows.length > 0 ? [formatTable(['time', 'decision', 'reason'], rows)] : [];
}
