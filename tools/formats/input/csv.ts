import { pipeline } from 'node:stream';
import { CsvError, parse, type Parser } from 'csv-parse';
import { findHeader, normalizeTitle, type Columns, type Header } from './csv-header.js';
import { InputError } from './errors.js';
import { peek } from './peek.js';
import { countNewlines, MAX_LINE_CHARACTERS, textChunks } from './text.js';

const HEADER_SEARCH_CHARACTERS = 65536;

export interface CsvRow<Name extends string> {
  line: number;
  /** The values have no surrounding white space. An optional column that the file lacks is the empty string. */
  cells: Record<Name, string>;
}

/**
 * Skips the first `count` lines. The title and the header are skipped before parsing, because a title need not be valid
 * CSV.
 */
async function* skipLines(count: number, chunks: AsyncIterable<string>): AsyncGenerator<string> {
  let remaining = count;
  for await (const chunk of chunks) {
    let start = 0;
    while (remaining > 0) {
      const newline = chunk.indexOf('\n', start);
      if (newline < 0) break;
      start = newline + 1;
      remaining--;
    }
    if (remaining === 0) yield chunk.slice(start);
  }
}

/**
 * Whether a line is blank, a comment, or a second header (as where files were concatenated). Every other line is a row.
 */
function holdsNoData(record: string[], titles: string[]): boolean {
  const first = record[0]?.trim() ?? '';
  if (first === '') return record.every((cell) => cell.trim() === '');
  if (first.startsWith('#') && record.length < titles.length) return true;
  return first.length === titles[0]?.length && record.every((cell, index) => normalizeTitle(cell) === titles[index]);
}

function makeRowParser<Name extends string>(path: string, header: Header<Name>, required: readonly Name[]) {
  const { titles, positions } = header;
  const minFields =
    1 + Math.max(...positions.filter(([name]) => required.includes(name)).map(([, position]) => position));
  const maxFields = 1 + titles.findLastIndex(Boolean);
  return (record: string[], line: number): CsvRow<Name> => {
    if (
      record.length < minFields ||
      (record.length > maxFields && record.slice(maxFields).some((cell) => cell.trim()))
    ) {
      const remedy = record.length < minFields ? 'complete or remove it' : 'quote values that contain the separator';
      throw new InputError(
        path,
        line,
        `this row has ${record.length} fields, but the header has ${maxFields}; ${remedy}`,
      );
    }
    const cells = {} as Record<Name, string>;
    // A row may end before its optional columns.
    for (const [name, position] of positions) cells[name] = position < 0 ? '' : (record[position]?.trim() ?? '');
    return { line, cells };
  };
}

type Parsed = string[] | CsvError;

/** The parser emits an error in order among the records, so that the reader knows the line on which it occurred. */
function parserFor(delimiter: string, start: string): Parser {
  const parser = parse({
    delimiter,
    record_delimiter: '\n',
    relax_column_count: true,
    // Stripping white space is slow, and is needed only if the file has spaces next to quotes.
    trim: delimiter !== '\t' && / "|" /.test(start),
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
  const toRow = makeRowParser(path, header, columns.required);
  const parser = parserFor(header.delimiter, start);
  const next = (): Parsed | null => parser.read() as Parsed | null;
  let line = header.line + 1;
  const records = pipeline(skipLines(header.line, all), parser, () => {
    // A failed pipeline destroys the parser, so the error also arrives through the iteration.
  }) as AsyncIterable<Parsed>;
  for await (const first of records) {
    // The batch takes all the records that the parser has ready, without a promise for each.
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
