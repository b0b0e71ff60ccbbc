import { quoteValue, ValueError } from '../input/errors.js';
import { parseWholeNumber } from '../input/numbers.js';
import type { LineFormat } from './lines.js';
import { addRequest, type Notes, type TraceRequest } from './request.js';

export const FIO_HEADER = /^[^\S\n]*fio[^\S\n]+version[^\S\n]+(\d+)[^\S\n]+iolog[^\S\n]*$/im;
// A line is matched from its end, because fio does not quote file names that have spaces.
const IO_LINE = /^(.*\S)\s+(read|write|trim|sync|datasync|sync_file_range|wait)\s+(\S+)\s+(\S+)$/i;
const TIMED_FILE = /^(\d+)\s+(.+)$/;
const FILE_LINE = /\s(add|open|close)$/i;

function splitTime(start: string): { file: string; seconds: number } {
  const [, microseconds, file] = TIMED_FILE.exec(start) ?? [];
  if (file === undefined) throw new ValueError('a row of a version 3 iolog starts with a time; this one does not');
  return { file, seconds: Number(microseconds) / 1e6 };
}

/**
 * Parses fio's iolog, whose lines read `FILE ACTION [OFFSET LENGTH]`. In version 3, a time in microseconds comes first.
 */
export class FioLog implements LineFormat {
  private version: string | undefined;

  constructor(private readonly notes: Notes) {}

  read(line: string, batch: TraceRequest[]): void {
    const [, start, action = '', offset = '', length = ''] = IO_LINE.exec(line) ?? [];
    if (start === undefined) return this.readOther(line);
    if (!this.version) throw new ValueError('this row is above the line "fio version N iolog"; move it below');
    const op = action.toLowerCase();
    if (op !== 'read' && op !== 'write') return this.notes.add(`left out: ${op} is neither a read nor a write`);
    const { file, seconds } = this.version === '3' ? splitTime(start) : { file: start, seconds: undefined };
    const range = { offset: parseWholeNumber(offset, 'offset'), length: parseWholeNumber(length, 'length') };
    addRequest(batch, { op, ...range, file, rank: 0, seconds }, this.notes);
  }

  /** Reads a line that is not a request. fio appends to an existing log, so the header may appear more than once. */
  private readOther(line: string): void {
    const [, version] = FIO_HEADER.exec(line) ?? [];
    if (version === '2' || version === '3') this.version = version;
    else if (version) throw new ValueError(`version ${version} of fio's iolog is not known; 2 and 3 are`);
    else if (this.version && !FILE_LINE.test(line) && !line.startsWith('#')) {
      throw new ValueError(`${quoteValue(line)} is not an iolog row, which reads like "FILE read OFFSET LENGTH"`);
    }
  }
}
