import { pipeline } from 'node:stream';
import { CsvError, parse, type Parser } from 'csv-parse';
import { findHeader, normalTitle, type Columns, type Header } from './csv-header.js';
import { InputError } from './errors.js';
import { peek } from './peek.js';
import { countNewlines, MAX_LINE_CHARACTERS, textChunks } from './text.js';

const HEADER_SEARCH_CHARACTERS = 65536;

export interface CsvRow<Name extends string> {
  line: number;
  /** Trimmed. An optional column that the file lacks is empty. */
  cells: Record<Name, string>;
}

/** Cuts the header and the title off before parsing, since a title need not be valid CSV. */
async function* linesAfter(line: number, chunks: AsyncIterable<string>): AsyncGenerator<string> {
  let left = line;
  for await (const chunk of chunks) {
    let at = 0;
    while (left > 0 && (at = chunk.indexOf('\n', at) + 1) > 0) left--;
    if (left === 0) yield chunk.slice(at);
  }
}

/** Blank lines, comments and the header again (where files were joined) are the only lines that are not rows. */
function holdsNoData(record: string[], titles: string[]): boolean {
  const first = record[0]?.trim() ?? '';
  if (first === '') return record.every((cell) => cell.trim() === '');
  if (first.startsWith('#') && record.length < titles.length) return true;
  return first.length === titles[0]?.length && record.every((cell, at) => normalTitle(cell) === titles[at]);
}

function rowMaker<Name extends string>(path: string, header: Header<Name>, required: readonly Name[]) {
  const { titles, positions } = header;
  const fewest = 1 + Math.max(...positions.filter(([name]) => required.includes(name)).map(([, at]) => at));
  const most = 1 + titles.findLastIndex(Boolean);
  return (record: string[], line: number): CsvRow<Name> => {
    if (record.length < fewest || (record.length > most && record.slice(most).some((cell) => cell.trim()))) {
      const remedy = record.length < fewest ? 'complete or remove it' : 'quote values that contain the separator';
      throw new InputError(path, line, `this row has ${record.length} fields, but the header has ${most}; ${remedy}`);
    }
    const cells = {} as Record<Name, string>;
    for (const [name, at] of positions) cells[name] = at < 0 ? '' : (record[at]?.trim() ?? '');
    return { line, cells };
  };
}

type Parsed = string[] | CsvError;

/** An error comes out in its place among the records, so that the reader's count of lines is right for it. */
function parserFor(delimiter: string, start: string): Parser {
  const parser = parse({
    delimiter,
    record_delimiter: '\n',
    relax_column_count: true,
    trim: delimiter !== '\t' && / "|" /.test(start), // Slow, and only a padded quote needs it.
    max_record_size: MAX_LINE_CHARACTERS,
    skip_records_with_error: true,
  });
  return parser.on('skip', (error: CsvError) => parser.push(error));
}

function causeOf({ code }: CsvError): string {
  if (code === 'CSV_QUOTE_NOT_CLOSED') return 'a quote is never closed';
  if (code === 'CSV_MAX_RECORD_SIZE') return 'a quote is never closed, or the row is over 1 MiB long';
  return 'a quote is out of place; put the whole value in quotes, and double each quote inside it';
}

/** Streams a CSV file with a header, in batches of rows. A line that does not fit the header is an error. */
export async function* csvBatches<Name extends string>(
  path: string,
  columns: Columns<Name>,
  chunks: AsyncIterable<string> = textChunks(path),
): AsyncGenerator<CsvRow<Name>[]> {
  const { head, all } = await peek(chunks, HEADER_SEARCH_CHARACTERS);
  const start = head.join('');
  const header = findHeader(path, start, columns);
  const toRow = rowMaker(path, header, columns.required);
  const parser = parserFor(header.delimiter, start);
  const next = (): Parsed | null => parser.read() as Parsed | null;
  let line = header.line + 1;
  for await (const first of pipeline(linesAfter(header.line, all), parser, () => {}) as AsyncIterable<Parsed>) {
    const rows: CsvRow<Name>[] = [];
    for (let record: Parsed | null = first; record; record = next()) {
      if (record instanceof CsvError) throw new InputError(path, line, causeOf(record));
      if (!holdsNoData(record, header.titles)) rows.push(toRow(record, line));
      line++;
      for (const cell of record) line += countNewlines(cell);
    }
    yield rows;
  }
}
