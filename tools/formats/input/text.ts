// This folder reads files that people wrote or exported, in whatever encoding, line ends and number formats their tools
// use. Input that is wrong or ambiguous gives an InputError (errors.ts) that names the file and the line. This file
// turns bytes into text; csv.ts reads rows from the text, and numbers.ts and times.ts parse single values.
import { createReadStream } from 'node:fs';
import { pipeline } from 'node:stream';
import { TextDecoder } from 'node:util';
import { createGunzip } from 'node:zlib';
import { encodingOf } from '../../../base/text.js';
import { required } from '../../../policy/assert.js';
import { InputError, NotTextError } from './errors.js';
import { peek } from './peek.js';

const GZIP_MAGIC = '1f8b';
/** The encoding is guessed from this many bytes at the start. */
const SNIFF_BYTES = 512;
const MAX_FILE_CHARACTERS = 16 << 20;
export const MAX_LINE_CHARACTERS = 1 << 20;

const MESSAGE_BY_CODE: Record<string, string> = {
  ENOENT: 'there is no such file; check the path',
  ENOTDIR: 'there is no such file; check the path',
  EISDIR: 'this is a directory; give a file',
  EACCES: 'you have no permission to read it',
  Z_BUF_ERROR: 'the gzip data is truncated; copy the file again',
  Z_DATA_ERROR: 'the gzip data is damaged; copy the file again',
};

/** Streams a file's bytes, and decompresses them if they are gzipped. */
async function* readBytes(path: string): AsyncGenerator<Buffer> {
  try {
    const { head, all } = await peek<Buffer>(createReadStream(path), 2);
    if (Buffer.concat(head).toString('hex', 0, 2) !== GZIP_MAGIC) {
      yield* all;
      return;
    }
    yield* pipeline(all, createGunzip({ chunkSize: 65536 }), () => {
      // A failed pipeline destroys its last stream, so the error also arrives through the iteration.
    }) as AsyncIterable<Buffer>;
  } catch (error) {
    const { code = '', message } = error as NodeJS.ErrnoException;
    throw new InputError(path, undefined, MESSAGE_BY_CODE[code] ?? message);
  }
}

export function countNewlines(text: string): number {
  let count = 0;
  for (let index = text.indexOf('\n'); index >= 0; index = text.indexOf('\n', index + 1)) count++;
  return count;
}

function normalizeNewlines(text: string): string {
  return text.includes('\r') ? text.replace(/\r\r?\n|\r/g, '\n') : text;
}

/** Returns the carriage returns, at most two, that end a chunk. They may belong to a `\n` in the next chunk. */
function trailingReturns(text: string): string {
  if (text.endsWith('\r\r')) return '\r\r';
  return text.endsWith('\r') ? '\r' : '';
}

/**
 * Streams a file as text. The file may be gzipped, and may be in UTF-8 or UTF-16. The text has no byte-order mark, and
 * every line ends with `\n`.
 */
export async function* textChunks(path: string): AsyncGenerator<string> {
  const { head, all } = await peek(readBytes(path), SNIFF_BYTES);
  const start = Buffer.concat(head).subarray(0, SNIFF_BYTES);
  const encoding = encodingOf(start);
  const decoder = new TextDecoder(encoding, { fatal: true });
  let line = 1;
  let heldReturns = '';

  function decode(bytes?: Buffer): string {
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined });
    } catch {
      // The decoder's error has no position, so decode again leniently to find the line of the first bad character.
      // The chunk may start in the middle of a valid character, whose remaining bytes also decode as U+FFFD.
      const lenient = new TextDecoder(encoding).decode(bytes).replace(/^\uFFFD+/, '');
      const before = normalizeNewlines(heldReturns + lenient.slice(0, Math.max(0, lenient.indexOf('\uFFFD'))));
      const cause = `this is not ${encoding.toUpperCase()} text; save the file as UTF-8, or convert it with iconv`;
      throw new InputError(path, line + countNewlines(before), cause);
    }
  }

  const binary = new TextDecoder(encoding).decode(start).includes('\0');
  for await (const bytes of all) {
    if (binary) throw new NotTextError(path, start);
    const raw = heldReturns + decode(bytes);
    heldReturns = trailingReturns(raw);
    const text = normalizeNewlines(raw.slice(0, raw.length - heldReturns.length));
    line += countNewlines(text);
    if (text) yield text;
  }
  const rest = normalizeNewlines(heldReturns + decode());
  if (rest) yield rest;
}

/** Reads the whole of a small file, such as a JSON configuration. */
export async function readText(path: string): Promise<string> {
  let text = '';
  for await (const chunk of textChunks(path)) {
    text += chunk;
    if (text.length > MAX_FILE_CHARACTERS) throw new InputError(path, undefined, 'it is over 16 MiB; check the path');
  }
  return text;
}

/** Streams whole lines. They come in batches, because a promise for each line would cost more than parsing it. */
export async function* lineBatches(
  path: string,
  chunks: AsyncIterable<string> = textChunks(path),
): AsyncGenerator<{ firstLine: number; lines: string[] }> {
  let firstLine = 1;
  let unfinished = '';
  for await (const chunk of chunks) {
    const lines = (unfinished + chunk).split('\n');
    unfinished = required(lines.pop(), 'the text after the last newline');
    yield { firstLine, lines };
    firstLine += lines.length;
    if (unfinished.length > MAX_LINE_CHARACTERS) throw new InputError(path, firstLine, 'this line is over 1 MiB long');
  }
  if (unfinished) yield { firstLine, lines: [unfinished] };
}
