import { quoteValue, ValueError } from '../input/errors.js';
import { parseDecimalNumber, parseWholeNumber } from '../input/numbers.js';
import type { LineFormat } from './lines.js';
import { addRequest, copyString, UNNAMED_FILE, type Notes, type TraceRequest } from './request.js';

export const DXT_MARK = /^[ \t]*(#[ \t]*(DXT,|darshan log version)|X_(POSIX|MPIIO)[ \t])/im;
const FILE_COMMENT = /^#\s*DXT,\s*file_id:.*?file_name:\s*(.*)$/i;
const MAX_HELD_REQUESTS = 200_000;
const REPEATED = 'left out: X_MPIIO repeats the X_POSIX rows of the same file';

/**
 * The output of darshan-dxt-parser: module, rank, operation, segment, offset, length, start, end, and perhaps more.
 * X_MPIIO rows count only for a file with no X_POSIX rows, so they are held back until that is known.
 */
export class DxtLog implements LineFormat {
  private file = UNNAMED_FILE;
  private begun = false;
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
    const fields = line.split(/\s+/, 8);
    const module = fields[0]?.toUpperCase();
    if (module === 'X_POSIX') this.takePosix(this.requestOf(fields), batch);
    else if (module === 'X_MPIIO') this.takeMpi(fields, batch);
    else if (this.begun || /\s(read|write)\s+\d/i.test(line)) {
      throw new ValueError(`${quoteValue(line)} is not a DXT row, which starts with X_POSIX or X_MPIIO`);
    } else if (/^(POSIX|MPI-IO|STDIO|LUSTRE)$/.test(module ?? '')) {
      throw new ValueError('these are the counters of darshan-parser; run darshan-dxt-parser on the log instead');
    } else return; // A title.
    this.begun = true;
  }

  finish(): TraceRequest[] {
    const requests = [...this.held.values()].flat();
    for (const file of this.held.keys()) this.moduleOf.set(file, 'X_MPIIO');
    this.held.clear();
    this.heldCount = 0;
    return requests;
  }

  private takePosix(request: TraceRequest, batch: TraceRequest[]): void {
    const module = this.moduleOf.get(this.file);
    if (module === 'X_MPIIO') {
      throw new ValueError('X_POSIX rows follow too many X_MPIIO rows of their file; filter with grep -v X_MPIIO');
    }
    if (!module) {
      const repeated = this.held.get(this.file)?.length ?? 0;
      if (repeated > 0) this.notes.add(REPEATED, repeated);
      this.heldCount -= repeated;
      this.held.delete(this.file);
      this.moduleOf.set(this.file, 'X_POSIX');
    }
    addRequest(batch, request, this.notes);
  }

  private takeMpi(fields: string[], batch: TraceRequest[]): void {
    const module = this.moduleOf.get(this.file);
    if (module === 'X_POSIX') return this.notes.add(REPEATED);
    if (module === 'X_MPIIO') return addRequest(batch, this.requestOf(fields), this.notes);
    const held = this.held.get(this.file) ?? [];
    this.held.set(this.file, held);
    addRequest(held, this.requestOf(fields), this.notes);
    if (++this.heldCount > MAX_HELD_REQUESTS) for (const request of this.finish()) batch.push(request);
  }

  private requestOf(fields: string[]): TraceRequest {
    if (fields.length < 8) throw new ValueError(`this row has ${fields.length} fields, but a DXT row has at least 8`);
    const [, rankText = '', action = '', , offsetText = '', length = '', start = ''] = fields;
    const op = action.toLowerCase();
    if (op !== 'read' && op !== 'write') throw new ValueError(`${quoteValue(action)} is neither read nor write`);
    const rank = parseWholeNumber(rankText, 'rank');
    const offset = offsetText === '-1' ? this.guessOffset(op, rank) : parseWholeNumber(offsetText, 'offset');
    const seconds = parseDecimalNumber(start, 'start');
    return (this.previous = { op, offset, length: parseWholeNumber(length, 'length'), file: this.file, rank, seconds });
  }

  private guessOffset(op: string, rank: number): number {
    this.notes.add('with offset -1 (unknown): taken to continue the request before');
    const { previous } = this;
    const continues = previous?.file === this.file && previous.rank === rank && previous.op === op;
    return continues ? previous.offset + previous.length : 0;
  }
}
