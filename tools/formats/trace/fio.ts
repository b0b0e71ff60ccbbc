import { quoteValue, ValueError } from '../input/errors.js';
import { parseWholeNumber } from '../input/numbers.js';
import type { LineFormat } from './lines.js';
import { addRequest, type Notes, type TraceRequest } from './request.js';

export const FIO_HEADER = /^[^\S\n]*fio[^\S\n]+version[^\S\n]+(\d+)[^\S\n]+iolog[^\S\n]*$/im;
// Matched from the right, since fio writes names with spaces as they are.
const IO_LINE = /^(.*\S)\s+(read|write|trim|sync|datasync|sync_file_range|wait)\s+(\S+)\s+(\S+)$/i;
const FILE_LINE = /\s(add|open|close)$/i;

/** `FILE ACTION [OFFSET LENGTH]`; in version 3, after a time in microseconds. */
export class FioLog implements LineFormat {
  private version: string | undefined;

  constructor(private readonly notes: Notes) {}

  read(line: string, batch: TraceRequest[]): void {
    const [, start, action = '', offset = '', length = ''] = IO_LINE.exec(line) ?? [];
    if (start === undefined) return this.readOther(line);
    if (!this.version) throw new ValueError('this row is above the line "fio version N iolog"; move it below');
    const op = action.toLowerCase();
    if (op !== 'read' && op !== 'write') return this.notes.add(`left out: ${op} is neither a read nor a write`);
    const [, time, file] = this.version === '3' ? (/^(\d+)\s+(.+)$/.exec(start) ?? []) : [line, undefined, start];
    if (file === undefined) throw new ValueError('a row of a version 3 iolog starts with a time; this one does not');
    const place = { offset: parseWholeNumber(offset, 'offset'), length: parseWholeNumber(length, 'length') };
    addRequest(batch, { op, ...place, file, rank: 0, seconds: time ? Number(time) / 1e6 : undefined }, this.notes);
  }

  /** fio appends to a log that exists, so the header can come again. */
  private readOther(line: string): void {
    const [, version] = FIO_HEADER.exec(line) ?? [];
    if (version === '2' || version === '3') this.version = version;
    else if (version) throw new ValueError(`version ${version} of fio's iolog is not known; 2 and 3 are`);
    else if (this.version && !FILE_LINE.test(line) && !line.startsWith('#')) {
      throw new ValueError(`${quoteValue(line)} is not an iolog row, which reads like "FILE read OFFSET LENGTH"`);
    }
  }
}
