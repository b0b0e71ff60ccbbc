import { parse } from 'csv-parse/sync';
import { InputError } from './errors.js';

const DELIMITERS = [',', ';', '\t', '|'];
const MAX_TITLE_LINES = 100;

/** Column names in lower case. Columns that are not named here are ignored. */
export interface Columns<Name extends string> {
  required: readonly Name[];
  optional?: readonly Name[];
  /** Other names for a column, which count only when the header lacks its own. */
  aliases?: Partial<Record<Name, readonly string[]>>;
  /** For a file with no header, where the command takes more than CSV: how the other formats start. */
  otherFormats?: string;
}

export interface Header<Name extends string> {
  line: number;
  delimiter: string;
  titles: string[];
  /** -1 for an optional column that is absent. */
  positions: [Name, number][];
}

export function normalTitle(cell: string): string {
  return cell
    .replace(/^[#\s]+/, '')
    .trim()
    .toLowerCase();
}

function cellsOf(line: string, delimiter: string): string[] {
  try {
    return parse(line, { delimiter, relax_quotes: true, trim: delimiter !== '\t' })[0] ?? [];
  } catch {
    return []; // A title may hold a stray quote.
  }
}

function positionsIn<Name extends string>(titles: string[], columns: Columns<Name>): [Name, number][] {
  return [...columns.required, ...(columns.optional ?? [])].map((name) => {
    const found = [name, ...(columns.aliases?.[name] ?? [])].find((title) => titles.includes(title));
    return [name, found === undefined ? -1 : titles.indexOf(found)];
  });
}

function check<Name extends string>(path: string, header: Header<Name>, above: string[]): void {
  for (const [name, position] of header.positions) {
    if (position >= 0 && header.titles.lastIndexOf(header.titles[position] ?? '') !== position) {
      throw new InputError(path, header.line, `the header has two columns for "${name}"; remove or rename one`);
    }
  }
  const width = header.titles.filter(Boolean).length;
  const row = above.findIndex((line) => {
    const cells = cellsOf(line, header.delimiter).filter(Boolean);
    return !line.startsWith('#') && cells.length === width && cells.some((cell) => /^[\d.]+$/.test(cell));
  });
  if (row >= 0) throw new InputError(path, row + 1, `this row is above the header in line ${header.line}; move it`);
}

/** The header is the first line that names every required column. What stands above it is a title. */
export function findHeader<Name extends string>(path: string, start: string, columns: Columns<Name>): Header<Name> {
  const lines = start.split('\n', MAX_TITLE_LINES);
  let closest: { line?: number; missing: readonly Name[] } = { missing: columns.required };
  for (const [index, text] of lines.entries()) {
    for (const delimiter of DELIMITERS) {
      const titles = cellsOf(text, delimiter).map(normalTitle);
      const header = { line: index + 1, delimiter, titles, positions: positionsIn(titles, columns) };
      const missing = columns.required.filter((name) => header.positions.some(([n, at]) => n === name && at < 0));
      if (missing.length < closest.missing.length) closest = { line: header.line, missing };
      if (missing.length > 0) continue;
      check(path, header, lines.slice(0, index));
      return header;
    }
  }
  const cause = closest.line ? `the header lacks "${closest.missing.join('" and "')}"` : 'there is no header';
  const found = start.trim() ? cause : 'the file is empty';
  const remedy = `a CSV file starts with a line like ${columns.required.join()}`;
  const others = columns.otherFormats && !closest.line ? `, ${columns.otherFormats}` : '';
  throw new InputError(path, closest.line, `${found}; ${remedy}${others}`);
}
