import { formatSize } from '../../cli/units.js';
import { InputError } from '../input/errors.js';
import type { Trace } from './read.js';
import type { Note, TraceRequest } from './request.js';

export interface Totals {
  reads: number;
  writes: number;
  bytesRead: number;
  bytesWritten: number;
}

export function emptyTotals(): Totals {
  return { reads: 0, writes: 0, bytesRead: 0, bytesWritten: 0 };
}

export function countRequest(totals: Totals, { op, length }: TraceRequest): void {
  if (op === 'read') {
    totals.reads++;
    totals.bytesRead += length;
  } else {
    totals.writes++;
    totals.bytesWritten += length;
  }
}

export function requireRequests(path: string, format: Trace['format'], { reads, writes }: Totals): void {
  if (reads + writes > 0) return;
  const advice = format === 'dxt' ? '; Darshan traces them only if the job runs with DXT_ENABLE_IO_TRACE=1' : '';
  throw new InputError(path, undefined, `the trace has no reads or writes${advice}`);
}

const withCount = (count: number, noun: string): string => `${count} ${noun}${count === 1 ? '' : 's'}`;

/** Returns a sentence on what the trace holds, and one for each kind of row that was skipped or reinterpreted. */
export function describeTrace(totals: Totals, files: number, notes: readonly Note[]): string[] {
  const reads = `${withCount(totals.reads, 'read')} (${formatSize(totals.bytesRead)})`;
  const writes = `${withCount(totals.writes, 'write')} (${formatSize(totals.bytesWritten)})`;
  return [
    `The trace has ${reads} and ${writes} in ${withCount(files, 'file')}.`,
    ...notes.map(({ rows, note }) => `${withCount(rows, 'row')} ${note}.`),
  ];
}
