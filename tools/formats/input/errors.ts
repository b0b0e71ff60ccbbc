/**
 * A file that a user wrote cannot be understood. The message names the file, the line if there is one, and the cause.
 */
export class InputError extends Error {
  constructor(path: string, line: number | undefined, cause: string) {
    super(`${path}${line === undefined ? '' : `, line ${line}`}: ${cause}`);
  }
}

/** The first bytes of a ZIP archive (which includes .xlsx and .ods files) and of an old Excel file, in hexadecimal. */
const SPREADSHEET_MAGICS = ['504b0304', 'd0cf11e0'];

/**
 * A file is binary. `head` holds its first bytes, after decompression, so that a caller that recognises the format can
 * give better advice.
 */
export class NotTextError extends InputError {
  constructor(
    path: string,
    readonly head: Buffer,
  ) {
    const spreadsheet = SPREADSHEET_MAGICS.includes(head.toString('hex', 0, 4));
    const advice = spreadsheet ? 'a spreadsheet or ZIP archive; save it as CSV' : 'binary; give text, gzipped or not';
    super(path, undefined, `this file is ${advice}`);
  }
}

/** A single value is wrong. The reader that knows the file and the line turns it into an `InputError`. */
export class ValueError extends Error {}

/** Turns a `ValueError` into an `InputError` with the file and the line. Returns any other error unchanged. */
export function withLocation(error: unknown, path: string, line: number): unknown {
  return error instanceof ValueError ? new InputError(path, line, error.message) : error;
}

const MAX_QUOTED_CHARACTERS = 60;

/** Puts a value in quotes for an error message, and shortens it if it is long. */
export function quoteValue(text: string): string {
  return `"${text.length > MAX_QUOTED_CHARACTERS ? `${text.slice(0, MAX_QUOTED_CHARACTERS)}…` : text}"`;
}
