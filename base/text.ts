/**
 * Guesses the encoding of a file from its first bytes. UTF-16 without a byte-order mark is recognised by its zeros:
 * our formats are mostly ASCII, so every other byte is 0.
 */
export function encodingOf(head: Buffer): string {
  const mark = head.toString('hex', 0, 2);
  if (mark === 'fffe') return 'utf-16le';
  if (mark === 'feff') return 'utf-16be';
  const countZeros = (parity: number): number =>
    head.filter((byte, index) => byte === 0 && index % 2 === parity).length;
  const evenZeros = countZeros(0);
  const oddZeros = countZeros(1);
  if (oddZeros > head.length / 4 && oddZeros > 4 * evenZeros) return 'utf-16le';
  if (evenZeros > head.length / 4 && evenZeros > 4 * oddZeros) return 'utf-16be';
  return 'utf-8';
}

/** Decodes a small file that an editor may have saved as UTF-8 or UTF-16, and drops its byte-order mark. */
export function decodeText(bytes: Buffer): string {
  return new TextDecoder(encodingOf(bytes.subarray(0, 512)), { fatal: true }).decode(bytes);
}

export class JsonError extends Error {
  /** The line is undefined if `JSON.parse` gives no position. Its message then quotes the text instead. */
  readonly line: number | undefined;

  constructor(
    text: string,
    override readonly cause: SyntaxError,
  ) {
    const [, problem, position] = /^(.*?)(?: in JSON)? at position (\d+)/s.exec(cause.message) ?? [];
    const line = position === undefined ? undefined : text.slice(0, Number(position)).split('\n').length;
    super(line === undefined ? cause.message : `line ${line}: ${problem}`);
    this.line = line;
  }
}

/** Like `JSON.parse`, but an error names the line. */
export function parseJson(text: string, reviver?: (key: string, value: unknown) => unknown): unknown {
  try {
    return JSON.parse(text, reviver);
  } catch (error) {
    throw error instanceof SyntaxError ? new JsonError(text, error) : error;
  }
}
