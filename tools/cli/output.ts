type Cell = string | number;

export function print(text = ''): void {
  process.stdout.write(`${text}\n`);
}

/** Prints to standard error, so that with `--json` standard output holds exactly one JSON value. */
export function printNotice(text: string): void {
  process.stderr.write(`${text}\n`);
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2));
}

/** Shows control characters as escapes, so that a file's name cannot control the terminal or forge a line of output. */
export function escapeControls(text: string): string {
  return text.replace(/\p{Cc}/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

/**
 * Formats rows as aligned columns. A column is aligned to the right if each of its cells starts with a number, is "-"
 * or is empty. A row may be shorter than the header, and its missing cells are then empty.
 */
export function formatTable(header: readonly string[], rows: readonly (readonly Cell[])[]): string {
  const body = rows.map((row) => row.map((cell) => escapeControls(String(cell))));
  const columns = header.map((title, index) => ({
    width: body.reduce((width, row) => Math.max(width, row[index]?.length ?? 0), title.length),
    numeric: body.every((row) => /^(-?\d|-?$)/.test(row[index] ?? '')),
  }));
  const formatRow = (row: readonly string[]): string => {
    const cells = columns.map(({ width, numeric }, index) => {
      const cell = row[index] ?? '';
      return numeric ? cell.padStart(width) : cell.padEnd(width);
    });
    return cells.join('  ').trimEnd();
  };
  return [header, ...body].map(formatRow).join('\n');
}
