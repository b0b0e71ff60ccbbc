// Reads a trace in CSV, with one request in each row. `motley mount --trace` writes this format.
import type { Operation } from '../../../policy/costs.js';
import { parseSize } from '../../cli/units.js';
import { csvBatches } from '../input/csv.js';
import { quoteValue, ValueError, withLocation } from '../input/errors.js';
import { parseWholeNumber } from '../input/numbers.js';
import { parseTimestamp } from '../input/times.js';
import { addRequest, copyString, UNNAMED_FILE, type Notes, type TraceRequest } from './request.js';

const COLUMNS = {
  required: ['op', 'offset', 'length'],
  optional: ['file', 'rank', 'time'],
  aliases: {
    op: ['operation'],
    length: ['size', 'bytes', 'len'],
    file: ['filename', 'file_name', 'file name', 'path'],
    rank: ['pid', 'process'],
    time: ['timestamp'],
  },
  otherFormats: 'a fio iolog with "fio version 3 iolog", and DXT text with "# darshan log version"',
} as const;

const MAX_NAMED_RANKS = 1 << 20;
const FIRST_NAMED_RANK = 2 ** 30;
const OTHER_OPERATIONS = /^(open|close|creat|create|l?seek|f?stat|f?sync|f?datasync|flush|trim|f?truncate|unlink)$/;

/** Returns undefined for a known operation that is neither a read nor a write, such as `open`. */
function parseOperation(text: string): Operation | undefined {
  if (text === 'read' || text === 'write') return text;
  const name = text.toLowerCase();
  if (/^(r|p?read(v|64)?)$/.test(name)) return 'read';
  if (/^(w|p?write(v|64)?)$/.test(name)) return 'write';
  if (OTHER_OPERATIONS.test(name)) return undefined;
  throw new ValueError(`op ${quoteValue(text)} is not known; write read or write`);
}

function parseBytes(text: string, name: string): number {
  if (!/^[\d.]+\s*(b|[kmgt]i?b?)$/i.test(text)) return parseWholeNumber(text, name);
  try {
    return parseSize(text);
  } catch {
    // The error of parseSize is worded for a flag, so it is replaced by one that names the column.
    throw new ValueError(`${name} ${quoteValue(text)} is not a size in whole bytes`);
  }
}

/**
 * Returns a parser for the rank column. Ranks that are names, such as `node3:17`, get numbers above any rank or pid.
 */
function makeRankParser(): (text: string) => number {
  const named = new Map<string, number>();
  return (text) => {
    if (text === '') return 0;
    if (/^\d[\d,.\s]*$/.test(text)) return parseWholeNumber(text, 'rank');
    let rank = named.get(text);
    if (rank === undefined) {
      rank = FIRST_NAMED_RANK + named.size;
      named.set(copyString(text), rank);
    }
    if (named.size > MAX_NAMED_RANKS)
      throw new ValueError('over a million ranks have names; is this the right column?');
    return rank;
  };
}

export async function* csvRequests(
  path: string,
  chunks: AsyncIterable<string>,
  notes: Notes,
): AsyncGenerator<TraceRequest[]> {
  const parseRank = makeRankParser();
  for await (const rows of csvBatches(path, COLUMNS, chunks)) {
    const batch: TraceRequest[] = [];
    for (const { line, cells } of rows) {
      try {
        const op = parseOperation(cells.op);
        if (op === undefined) {
          notes.add(`left out: ${cells.op.toLowerCase()} is neither a read nor a write`);
          continue;
        }
        const offset = parseBytes(cells.offset, 'offset');
        const length = parseBytes(cells.length, 'length');
        const file = cells.file || UNNAMED_FILE;
        const seconds = cells.time ? parseTimestamp(cells.time) : undefined;
        addRequest(batch, { op, offset, length, file, rank: parseRank(cells.rank), seconds }, notes);
      } catch (error) {
        throw withLocation(error, path, line);
      }
    }
    yield batch;
  }
}
