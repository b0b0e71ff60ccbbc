/** A file that a user wrote cannot be understood. The message names the file, the line if there is one, and the cause. */
export class InputError extends Error {
  constructor(path: string, line: number | undefined, cause: string) {
    super(`${path}${line === undefined ? '' : `, line ${line}`}: ${cause}`);
  }
}

/** `head` holds the first bytes, after decompression, for a caller that knows a binary format and has better advice. */
export class NotTextError extends InputError {
  constructor(
    path: string,
    readonly head: Buffer,
  ) {
    const spreadsheet = ['504b0304', 'd0cf11e0'].includes(head.toString('hex', 0, 4));
    const advice = spreadsheet ? 'a spreadsheet or ZIP archive; save it as CSV' : 'binary; give text, gzipped or not';
    super(path, undefined, `this file is ${advice}`);
  }
}

/** One value is wrong. The reader that knows the file and the line turns it into an `InputError`. */
export class ValueError extends Error {}

/** Gives a `ValueError` its place in a file, and leaves other errors as they are. */
export function withLocation(error: unknown, path: string, line: number): unknown {
  return error instanceof ValueError ? new InputError(path, line, error.message) : error;
}

/** A value as a message shows it: in quotes, and short. */
export function quoteValue(text: string): string {
  return `"${text.length > 60 ? `${text.slice(0, 60)}…` : text}"`;
}
