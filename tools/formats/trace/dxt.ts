import { at } from '../../../policy/assert.js';
import { quoteValue, ValueError } from '../input/errors.js';
import { parseDecimalNumber, parseWholeNumber } from '../input/numbers.js';
import type { LineFormat } from './lines.js';
import { addRequest, copyString, UNNAMED_FILE, type Notes, type TraceRequest } from './request.js';

export const DXT_MARK = /^[ \t]*(#[ \t]*(DXT,|darshan log version)|X_(POSIX|MPIIO)[ \t])/im;
const FILE_COMMENT = /^#\s*DXT,\s*file_id:.*?file_name:\s*(.*)$/i;
const MAX_HELD_REQUESTS = 200_000;
const ROW_FIELDS = 8;
const DUPLICATE_NOTE = 'left out: X_MPIIO repeats the X_POSIX rows of the same file';

/**
 * Parses the output of darshan-dxt-parser. A row has a module, rank, operation, segment, offset, length, start and end,
 * and may have more fields. MPI-IO usually runs on top of POSIX, so the same I/O can appear in both modules. X_MPIIO
 * rows therefore count only for a file that has no X_POSIX rows, and are held back until that is known.
 */
export class DxtLog implements LineFormat {
  private file = UNNAMED_FILE;
  private hasSeenRow = false;
  /** The module whose rows count for each file, once that is decided. */
  private readonly moduleOf = new Map<string, 'X_POSIX' | 'X_MPIIO'>();
  private readonly held = new Map<string, TraceRequest[]>();
  private heldCount = 0;
  private previous: TraceRequest | undefined;

  constructor(private readonly notes: Notes) {}

  read(line: string, batch: TraceRequest[]): void {
    if (line.startsWith('#')) {
      const [, name] = FILE_COMMENT.exec(line) ?? [];
      if (name) this.file = copyString(name);
      return;
    }
    const fields = line.split(/\s+/, ROW_FIELDS);
    const module = at(fields, 0).toUpperCase();
    if (module === 'X_POSIX') this.addPosixRow(this.parseRow(fields), batch);
    else if (module === 'X_MPIIO') this.addMpiRow(fields, batch);
    else if (this.hasSeenRow || /\s(read|write)\s+\d/i.test(line)) {
      throw new ValueError(`${quoteValue(line)} is not a DXT row, which starts with X_POSIX or X_MPIIO`);
    } else if (/^(POSIX|MPI-IO|STDIO|LUSTRE)$/.test(module)) {
      throw new ValueError('these are the counters of darshan-parser; run darshan-dxt-parser on the log instead');
    } else return; // Any other text before the first row is a title.
    this.hasSeenRow = true;
  }

  finish(): TraceRequest[] {
    const requests = [...this.held.values()].flat();
    for (const file of this.held.keys()) this.moduleOf.set(file, 'X_MPIIO');
    this.held.clear();
    this.heldCount = 0;
    return requests;
  }

  private addPosixRow(request: TraceRequest, batch: TraceRequest[]): void {
    const module = this.moduleOf.get(this.file);
    if (module === 'X_MPIIO') {
      throw new ValueError('X_POSIX rows follow too many X_MPIIO rows of their file; filter with grep -v X_MPIIO');
    }
    if (!module) {
      const duplicates = this.held.get(this.file)?.length ?? 0;
      if (duplicates > 0) this.notes.add(DUPLICATE_NOTE, duplicates);
      this.heldCount -= duplicates;
      this.held.delete(this.file);
      this.moduleOf.set(this.file, 'X_POSIX');
    }
    addRequest(batch, request, this.notes);
  }

  private addMpiRow(fields: string[], batch: TraceRequest[]): void {
    const module = this.moduleOf.get(this.file);
    if (module === 'X_POSIX') return this.notes.add(DUPLICATE_NOTE);
    if (module === 'X_MPIIO') return addRequest(batch, this.parseRow(fields), this.notes);
    const held = this.held.get(this.file) ?? [];
    this.held.set(this.file, held);
    addRequest(held, this.parseRow(fields), this.notes);
    this.heldCount++;
    // To bound the memory, assume at this point that the held files have no X_POSIX rows.
    if (this.heldCount > MAX_HELD_REQUESTS) {
      for (const request of this.finish()) batch.push(request);
    }
  }

  private parseRow(fields: string[]): TraceRequest {
    if (fields.length < ROW_FIELDS)
      throw new ValueError(`this row has ${fields.length} fields, but a DXT row has at least ${ROW_FIELDS}`);
    const [, rankText = '', action = '', , offsetText = '', length = '', start = ''] = fields;
    const op = action.toLowerCase();
    if (op !== 'read' && op !== 'write') throw new ValueError(`${quoteValue(action)} is neither read nor write`);
    const rank = parseWholeNumber(rankText, 'rank');
    const offset = offsetText === '-1' ? this.guessOffset(op, rank) : parseWholeNumber(offsetText, 'offset');
    const seconds = parseDecimalNumber(start, 'start');
    this.previous = { op, offset, length: parseWholeNumber(length, 'length'), file: this.file, rank, seconds };
    return this.previous;
  }

  /** Darshan writes -1 for an offset that it does not know. */
  private guessOffset(op: string, rank: number): number {
    this.notes.add('with offset -1 (unknown): taken to continue the request before');
    const { previous } = this;
    const continues = previous?.file === this.file && previous.rank === rank && previous.op === op;
    return continues ? previous.offset + previous.length : 0;
  }
}
