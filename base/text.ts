/** Without a byte-order mark, UTF-16 shows in its zeros: our formats are mostly ASCII, so every other byte is one. */
export function encodingOf(head: Buffer): string {
  const mark = head.toString('hex', 0, 2);
  if (mark === 'fffe') return 'utf-16le';
  if (mark === 'feff') return 'utf-16be';
  const zeros = (parity: number): number => head.filter((byte, index) => byte === 0 && index % 2 === parity).length;
  if (zeros(1) > head.length / 4 && zeros(1) > 4 * zeros(0)) return 'utf-16le';
  if (zeros(0) > head.length / 4 && zeros(0) > 4 * zeros(1)) return 'utf-16be';
  return 'utf-8';
}

/** The text of a small file that an editor may have saved as UTF-8 or UTF-16, without its byte-order mark. */
export function decodeText(bytes: Buffer): string {
  return new TextDecoder(encodingOf(bytes.subarray(0, 512)), { fatal: true }).decode(bytes);
}

export class JsonError extends Error {
  /** Undefined where `JSON.parse` gives no position; its message then quotes the text. */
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
