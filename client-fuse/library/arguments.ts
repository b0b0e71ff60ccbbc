// Validates and converts the arguments of calls. A bad argument gets an error of the same class and code as in Node.
import { constants } from 'node:fs';
import { inspect } from 'node:util';
import { required } from '../../policy/assert.js';
import { toByteString, type ByteString } from '../../wire/model/basics.js';
import { clampTime } from '../../wire/model/inode.js';
import type { PathLike } from './errors.js';

/** A number counts seconds since 1970, as in Node. A bigint counts nanoseconds. */
export type TimeLike = Date | number | bigint;
export type Mode = number | string;
export type NameEncoding = BufferEncoding | 'buffer';
export type NameOptions<E> = E | { encoding?: E };
export type Name<E> = E extends 'buffer' ? Buffer : string;

export const MAX_ID = 2 ** 32 - 1;

const { O_RDONLY, O_WRONLY, O_RDWR, O_CREAT, O_TRUNC, O_APPEND, O_EXCL, O_SYNC } = constants;
const FLAG_LETTERS: Record<string, number> = {
  r: O_RDONLY,
  w: O_WRONLY | O_CREAT | O_TRUNC,
  a: O_WRONLY | O_CREAT | O_APPEND,
  x: O_EXCL,
  s: O_SYNC,
};

export function invalidArgument(name: string, wanted: string, value: unknown, code = 'ERR_INVALID_ARG_VALUE'): Error {
  const Kind = code === 'ERR_OUT_OF_RANGE' ? RangeError : TypeError;
  return Object.assign(new Kind(`${name} must be ${wanted}, not ${inspect(value)}`), { code });
}

export function checkInteger(name: string, value: unknown, min = 0, max = Number.MAX_SAFE_INTEGER): number {
  if (typeof value !== 'number') throw invalidArgument(name, 'a number', value, 'ERR_INVALID_ARG_TYPE');
  if (Number.isInteger(value) && value >= min && value <= max) return value;
  throw invalidArgument(name, `an integer from ${min} to ${max}`, value, 'ERR_OUT_OF_RANGE');
}

/** If `data` is a view, the result shares its memory. */
export function bytesOf(name: string, data: unknown, encoding?: BufferEncoding | null): Buffer {
  if (typeof data === 'string') return Buffer.from(data, encoding ?? 'utf8');
  if (ArrayBuffer.isView(data)) return Buffer.from(data.buffer, data.byteOffset, data.byteLength);
  throw invalidArgument(name, 'a string or a Buffer', data, 'ERR_INVALID_ARG_TYPE');
}

export function pathBytes(path: PathLike, name = 'path'): ByteString {
  const bytes = toByteString(bytesOf(name, path));
  if (bytes.includes('\0')) throw invalidArgument(name, 'without null bytes', path);
  return bytes;
}

export const asBuffer = (bytes: ByteString): Buffer => Buffer.from(bytes, 'latin1');

export function encodeName<E extends NameEncoding>(bytes: ByteString, options?: NameOptions<E>): Name<E> {
  const encoding: NameEncoding = (typeof options === 'string' ? options : options?.encoding) ?? 'utf8';
  return (encoding === 'buffer' ? asBuffer(bytes) : asBuffer(bytes).toString(encoding)) as Name<E>;
}

/** Converts Node's flags, such as "w+", into those of open(2). */
export function flagsOf(flags: string | number): number {
  if (typeof flags === 'number') return checkInteger('flags', flags, 0, 2 ** 31 - 1);
  if (!/^(rs?|wx?|a[xs]?)\+?$/.test(flags)) throw invalidArgument('flags', 'like "r", "w+" or "ax"', flags);
  let bits = 0;
  for (const letter of flags.replace('+', '')) bits |= required(FLAG_LETTERS[letter], `the flag "${letter}"`);
  return flags.endsWith('+') ? (bits & ~O_WRONLY) | O_RDWR : bits;
}

export function modeOf(mode: Mode): number {
  if (typeof mode === 'string' && !/^[0-7]+$/.test(mode))
    throw invalidArgument('mode', 'a number or octal digits', mode);
  return checkInteger('mode', typeof mode === 'string' ? parseInt(mode, 8) : mode, 0, MAX_ID) & 0o7777;
}

/** Returns undefined for -1 and its unsigned form, which leave an owner or a group unchanged. */
export function idOf(name: string, id: number): number | undefined {
  return [-1, MAX_ID].includes(checkInteger(name, id, -1, MAX_ID)) ? undefined : id;
}

function exactNs(name: string, time: TimeLike): bigint {
  if (typeof time === 'bigint') return time;
  if (time instanceof Date && !Number.isNaN(time.getTime())) return BigInt(time.getTime()) * 1_000_000n;
  if (typeof time !== 'number' || !Number.isFinite(time))
    throw invalidArgument(name, 'a Date, seconds, or nanoseconds as a bigint', time, 'ERR_INVALID_ARG_TYPE');
  // A double that counts the seconds up to today is exact only to about a microsecond, so round to that.
  const seconds = Math.floor(time);
  return (BigInt(seconds) * 1_000_000n + BigInt(Math.round((time - seconds) * 1e6))) * 1000n;
}

export function timeNsOf(name: string, time: TimeLike): bigint {
  return clampTime(exactNs(name, time));
}
