import type { Operation } from '../../../policy/costs.js';
import { addToKey } from '../../../policy/numbers.js';
import { ValueError } from '../input/errors.js';

/** The file name that requests get if the trace has none. */
export const UNNAMED_FILE = 'file';

export interface TraceRequest {
  op: Operation;
  offset: number;
  /** The length is always above 0. */
  length: number;
  /** The name as the traced program saw it. It can be any text, so it is not safe to use as a path. */
  file: string;
  /** The number of the process that made the request, or 0 if the trace does not say. */
  rank: number;
  /** The time at which the request began, counted from an arbitrary origin. */
  seconds: number | undefined;
}

/** Tells the user that some rows were skipped or reinterpreted. `note` completes a sentence like "3 rows …". */
export interface Note {
  rows: number;
  note: string;
}

/** Counts the rows that are skipped or reinterpreted, by reason, so that no row disappears without a report. */
export class Notes {
  private readonly counts = new Map<string, number>();

  add(note: string, rows = 1): void {
    addToKey(this.counts, note, rows);
  }

  list(): Note[] {
    return [...this.counts].map(([note, rows]) => ({ rows, note }));
  }
}

/** Adds a request to a batch, unless its length is 0. */
export function addRequest(batch: TraceRequest[], request: TraceRequest, notes: Notes): void {
  if (!Number.isSafeInteger(request.offset + request.length)) throw new ValueError('offset + length is above 2^53');
  if (request.length > 0) batch.push(request);
  else notes.add('left out: the length is 0');
}

/**
 * Copies a string that will be kept for long. In V8, a substring keeps alive the whole chunk that it was sliced from.
 */
export function copyString(text: string): string {
  return Buffer.from(text).toString();
}
