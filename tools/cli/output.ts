type Cell = string | number;

export function print(text = ''): void {
  process.stdout.write(`${text}\n`);
}

/** Progress and remarks, kept off standard output so that `--json` stays one value. */
export function printNotice(text: string): void {
  process.stderr.write(`${text}\n`);
}

export function printJson(value: unknown): void {
  print(JSON.stringify(value, null, 2));
}

/** Shows control characters as escapes, so that a file's name cannot steer the terminal or forge a line. */
export function escapeControls(text: string): string {
  return text.replace(/\p{Cc}/gu, (character) => `\\x${character.charCodeAt(0).toString(16).padStart(2, '0')}`);
}

/** Aligned columns. A column in which every cell starts with a number is aligned to the right. */
export function formatTable(header: readonly string[], rows: readonly (readonly Cell[])[]): string {
  const body = rows.map((row) => row.map((cell) => escapeControls(String(cell))));
  const columns = header.map((title, index) => ({
    width: body.reduce((width, row) => Math.max(width, row[index]?.length ?? 0), title.length),
    numeric: body.every((row) => /^(-?\d|-?$)/.test(row[index] ?? '')),
  }));
  const line = (row: readonly string[]): string =>
    columns
      .map(({ width, numeric }, index) => (row[index] ?? '')[numeric ? 'padStart' : 'padEnd'](width))
      .join('  ')
      .trimEnd();
  return [header, ...body].map(line).join('\n');
}
