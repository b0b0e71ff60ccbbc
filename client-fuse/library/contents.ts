// The forms in which Node's reads and writes take their data and options.
import { bytesOf, checkInteger, invalidArgument } from './arguments.js';
import { throwIfAborted } from './errors.js';

/** Null or -1 means the handle's own position, which then advances. */
export type Position = number | bigint | null;

/** A range of the caller's buffer (`offset`, `length`), and the `position` in the file that it corresponds to. */
export interface BufferRange {
  offset?: number | null;
  length?: number | null;
  position?: Position;
}

export type Chunk = string | NodeJS.ArrayBufferView;
export type Data = Chunk | Iterable<Chunk> | AsyncIterable<Chunk>;
export type Encoding = BufferEncoding | null;
export type Contents<E> = E extends BufferEncoding ? string : Buffer;

export interface ContentOptions<E extends Encoding = Encoding> {
  encoding?: E;
  signal?: AbortSignal;
}

export function optionsOf<O extends ContentOptions>(options: O | Encoding | undefined): Partial<O> {
  const given = typeof options === 'string' ? ({ encoding: options } as O) : (options ?? ({} as O));
  if (given.encoding && !Buffer.isEncoding(given.encoding))
    throw invalidArgument('encoding', 'like "utf8"', given.encoding);
  throwIfAborted(given.signal);
  return given;
}

export function chunksOf(data: Data): Iterable<Chunk> | AsyncIterable<Chunk> {
  if (typeof data === 'string' || ArrayBuffer.isView(data)) return [data];
  if (Symbol.iterator in Object(data) || Symbol.asyncIterator in Object(data)) return data;
  throw invalidArgument('data', 'a string, a Buffer or an iterable of them', data, 'ERR_INVALID_ARG_TYPE');
}

/** Returns the offset in the file, or undefined if the handle's own position is meant. */
export function offsetOf(position: Position | undefined): number | undefined {
  const offset = checkInteger('position', typeof position === 'bigint' ? Number(position) : (position ?? -1), -1);
  return offset === -1 ? undefined : offset;
}

export function sliceOf(view: NodeJS.ArrayBufferView, { offset, length }: BufferRange): Buffer {
  if (!ArrayBuffer.isView(view)) throw invalidArgument('buffer', 'a Buffer', view, 'ERR_INVALID_ARG_TYPE');
  const rest = bytesOf('buffer', view).subarray(checkInteger('offset', offset ?? 0, 0, view.byteLength));
  return rest.subarray(0, checkInteger('length', length ?? rest.length, 0, rest.length));
}
