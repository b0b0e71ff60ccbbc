import { bytesOf, integer, invalid } from './arguments.js';
import { throwIfAborted } from './errors.js';

/** The forms in which Node's reads and writes take their data and options. */

/** Null or -1 means the handle's own position, which then advances. */
export type Position = number | bigint | null;

export interface Span {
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
  if (given.encoding && !Buffer.isEncoding(given.encoding)) throw invalid('encoding', 'like "utf8"', given.encoding);
  throwIfAborted(given.signal);
  return given;
}

export function chunksOf(data: Data): Iterable<Chunk> | AsyncIterable<Chunk> {
  if (typeof data === 'string' || ArrayBuffer.isView(data)) return [data];
  if (Symbol.iterator in Object(data) || Symbol.asyncIterator in Object(data)) return data;
  throw invalid('data', 'a string, a Buffer or an iterable of them', data, 'ERR_INVALID_ARG_TYPE');
}

export function offsetOf(position: Position | undefined): number | undefined {
  const offset = integer('position', typeof position === 'bigint' ? Number(position) : (position ?? -1), -1);
  return offset === -1 ? undefined : offset;
}

export function spanOf(view: NodeJS.ArrayBufferView, { offset, length }: Span): Buffer {
  if (!ArrayBuffer.isView(view)) throw invalid('buffer', 'a Buffer', view, 'ERR_INVALID_ARG_TYPE');
  const rest = bytesOf('buffer', view).subarray(integer('offset', offset ?? 0, 0, view.byteLength));
  return rest.subarray(0, integer('length', length ?? rest.length, 0, rest.length));
}
