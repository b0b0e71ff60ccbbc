// Finds the header of a CSV file, and with it the delimiter and the position of each column.
import { parse } from 'csv-parse/sync';
import { at } from '../../../policy/assert.js';
import { InputError } from './errors.js';

const DELIMITERS = [',', ';', '\t', '|'];
/** The header must be within this many lines of the start. */
const HEADER_SEARCH_LINES = 100;

/** The columns that a caller wants, named in lower case. Any other columns are ignored. */
export interface Columns<Name extends string> {
  required: readonly Name[];
  optional?: readonly Name[];
  /** Other names for a column. They are used only if the header lacks the column's main name. */
  aliases?: Partial<Record<Name, readonly string[]>>;
  /** If the command also takes other formats, this says how they start. It is shown for a file that has no header. */
  otherFormats?: string;
}

export interface Header<Name extends string> {
  line: number;
  delimiter: string;
  titles: string[];
  /** The index of each wanted column. It is -1 for an optional column that the file lacks. */
  positions: [Name, number][];
}

export function normalizeTitle(cell: string): string {
  return cell
    .replace(/^[#\s]+/, '')
    .trim()
    .toLowerCase();
}

function splitCells(line: string, delimiter: string): string[] {
  try {
    return parse(line, { delimiter, relax_quotes: true, trim: delimiter !== '\t' })[0] ?? [];
  } catch {
    // The lines above the header are free text, and may have a stray quote. Such a line is simply not the header.
    return [];
  }
}

function positionsIn<Name extends string>(titles: string[], columns: Columns<Name>): [Name, number][] {
  return [...columns.required, ...(columns.optional ?? [])].map((name) => {
    const found = [name, ...(columns.aliases?.[name] ?? [])].find((title) => titles.includes(title));
    return [name, found === undefined ? -1 : titles.indexOf(found)];
  });
}

/**
 * Refuses a header that names a wanted column twice, or that has something like a row of data in the lines above it.
 */
function validateHeader<Name extends string>(path: string, header: Header<Name>, above: string[]): void {
  for (const [name, position] of header.positions) {
    if (position >= 0 && header.titles.lastIndexOf(at(header.titles, position)) !== position) {
      throw new InputError(path, header.line, `the header has two columns for "${name}"; remove or rename one`);
    }
  }
  const width = header.titles.filter(Boolean).length;
  const row = above.findIndex((line) => {
    const cells = splitCells(line, header.delimiter).filter(Boolean);
    return !line.startsWith('#') && cells.length === width && cells.some((cell) => /^[\d.]+$/.test(cell));
  });
  if (row >= 0) throw new InputError(path, row + 1, `this row is above the header in line ${header.line}; move it`);
}

/** The header is the first line that names every required column. Any lines above it are taken as a title. */
export function findHeader<Name extends string>(path: string, start: string, columns: Columns<Name>): Header<Name> {
  const lines = start.split('\n', HEADER_SEARCH_LINES);
  let closest: { line?: number; missing: readonly Name[] } = { missing: columns.required };
  for (const [index, text] of lines.entries()) {
    for (const delimiter of DELIMITERS) {
      const titles = splitCells(text, delimiter).map(normalizeTitle);
      const header = { line: index + 1, delimiter, titles, positions: positionsIn(titles, columns) };
      const missing = columns.required.filter((name) =>
        header.positions.some(([column, position]) => column === name && position < 0),
      );
      if (missing.length < closest.missing.length) closest = { line: header.line, missing };
      if (missing.length > 0) continue;
      validateHeader(path, header, lines.slice(0, index));
      return header;
    }
  }
  let cause = 'there is no header';
  if (!start.trim()) cause = 'the file is empty';
  else if (closest.line) cause = `the header lacks "${closest.missing.join('" and "')}"`;
  const remedy = `a CSV file starts with a line like ${columns.required.join()}`;
  const others = columns.otherFormats && !closest.line ? `, ${columns.otherFormats}` : '';
  throw new InputError(path, closest.line, `${cause}; ${remedy}${others}`);
}
