import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { TextDecoder } from 'node:util';
import { createGunzip } from 'node:zlib';
import { encodingOf } from '../../../base/text.js';
import { InputError, NotTextError } from './errors.js';
import { peek } from './peek.js';

const SNIFF_BYTES = 512;
const MAX_WHOLE_CHARACTERS = 16 << 20;
export const MAX_LINE_CHARACTERS = 1 << 20;

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file; check the path',
  ENOTDIR: 'there is no such file; check the path',
  EISDIR: 'this is a directory; give a file',
  EACCES: 'you have no permission to read it',
  Z_BUF_ERROR: 'the gzip data is cut short; copy the file again',
  Z_DATA_ERROR: 'the gzip data is damaged; copy the file again',
};

async function* bytesOf(path: string): AsyncGenerator<Buffer> {
  try {
    const { head, all } = await peek<Buffer>(createReadStream(path), 2);
    if (Buffer.concat(head).toString('hex', 0, 2) !== '1f8b') yield* all;
    // A failed pipeline destroys its last stream, so the error arrives through the iteration.
    else yield* pipeline(all, createGunzip({ chunkSize: 65536 }), () => {}) as AsyncIterable<Buffer>;
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new InputError(path, undefined, CAUSES[code] ?? message);
  }
}

export function countNewlines(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

function withPlainNewlines(text: string): string {
  return text.includes('\r') ? text.replace(/\r\r?\n|\r/g, '\n') : text;
}

/** Streams a file, gzipped or not, in UTF-8 or UTF-16, as text with no byte-order mark and `\n` for every line end. */
export async function* textChunks(path: string): AsyncGenerator<string> {
  const { head, all } = await peek(bytesOf(path), SNIFF_BYTES);
  const start = Buffer.concat(head).subarray(0, SNIFF_BYTES);
  const encoding = encodingOf(start);
  const decoder = new TextDecoder(encoding, { fatal: true });
  let line = 1;
  let heldReturns = ''; // They may belong to a `\n` in the next chunk.

  function decode(bytes?: Buffer): string {
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined });
    } catch {
      // The chunk may start inside a good character, whose rest also decodes as U+FFFD.
      const lenient = new TextDecoder(encoding).decode(bytes).replace(/^\uFFFD+/, '');
      const before = withPlainNewlines(heldReturns + lenient.slice(0, Math.max(0, lenient.indexOf('\uFFFD'))));
      const cause = `this is not ${encoding.toUpperCase()} text; save the file as UTF-8, or convert it with iconv`;
      throw new InputError(path, line + countNewlines(before), cause);
    }
  }

  const binary = new TextDecoder(encoding).decode(start).includes('\0');
  for await (const bytes of all) {
    if (binary) throw new NotTextError(path, start);
    const raw = heldReturns + decode(bytes);
    heldReturns = raw.endsWith('\r\r') ? '\r\r' : raw.endsWith('\r') ? '\r' : '';
    const text = withPlainNewlines(raw.slice(0, raw.length - heldReturns.length));
    line += countNewlines(text);
    if (text) yield text;
  }
  const rest = withPlainNewlines(heldReturns + decode());
  if (rest) yield rest;
}

/** The whole of a small file, such as a JSON configuration. */
export async function readText(path: string): Promise<string> {
  let text = '';
  for await (const chunk of textChunks(path)) {
    text += chunk;
    if (text.length > MAX_WHOLE_CHARACTERS) throw new InputError(path, undefined, 'it is over 16 MiB; check the path');
  }
  return text;
}

/** Whole lines, in batches, since a promise for each line would cost more than parsing it. */
export async function* lineBatches(
  path: string,
  chunks: AsyncIterable<string> = textChunks(path),
): AsyncGenerator<{ firstLine: number; lines: string[] }> {
  let firstLine = 1;
  let unfinished = '';
  for await (const chunk of chunks) {
    const lines = (unfinished + chunk).split('\n');
    unfinished = lines.pop() ?? '';
    yield { firstLine, lines };
    firstLine += lines.length;
    if (unfinished.length > MAX_LINE_CHARACTERS) throw new InputError(path, firstLine, 'this line is over 1 MiB long');
  }
  if (unfinished) yield { firstLine, lines: [unfinished] };
}
