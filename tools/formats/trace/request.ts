import type { Operation } from '../../../policy/costs.js';
import { addToKey } from '../../../policy/numbers.js';
import { ValueError } from '../input/errors.js';

/** The file of requests in a trace that names none. */
export const UNNAMED_FILE = 'file';

export interface TraceRequest {
  op: Operation;
  offset: number;
  /** Above 0. */
  length: number;
  /** As the traced program saw it: any text, and not safe to use as a path. */
  file: string;
  /** The process; 0 if the trace does not say. */
  rank: number;
  /** When it began, counted from any origin. */
  seconds: number | undefined;
}

/** What was done with some rows, as the end of a sentence that starts with their number. */
export interface Note {
  rows: number;
  note: string;
}

/** Counts the rows that are not taken as they stand, by what was done with them, so that none vanishes unreported. */
export class Notes {
  private readonly counts = new Map<string, number>();

  add(note: string, rows = 1): void {
    addToKey(this.counts, note, rows);
  }

  list(): Note[] {
    return [...this.counts].map(([note, rows]) => ({ rows, note }));
  }
}

/** Adds a request to a batch, unless it moves no data. */
export function addRequest(batch: TraceRequest[], request: TraceRequest, notes: Notes): void {
  if (!Number.isSafeInteger(request.offset + request.length)) throw new ValueError('offset + length is above 2^53');
  if (request.length > 0) batch.push(request);
  else notes.add('left out: the length is 0');
}

/** A copy to keep for long. In V8, a part of a string holds on to the whole chunk that it was cut from. */
export function copyString(text: string): string {
  return Buffer.from(text).toString();
}
