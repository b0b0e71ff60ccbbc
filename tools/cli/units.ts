// Parses and formats sizes, rates and times. The parsers throw Commander's error for a bad argument.

import { InvalidArgumentError } from 'commander';

/** The index of a prefix is its power of 1024, or of 1000. */
const PREFIXES = ['', 'k', 'm', 'g', 't', 'p'];
const NUMBER = String.raw`(\d+(?:\.\d*)?(?:e[-+]?\d+)?|\.\d+)\s*`;
const SECONDS_PER: Record<string, number> = { '': 1, s: 1, ms: 1e-3, us: 1e-6, µs: 1e-6, ns: 1e-9, min: 60, h: 3600 };

/**
 * Returns the number, followed by the groups that the pattern `unit` captures. The number is NaN if nothing matches.
 */
function splitNumber(text: string, unit: string): [number, ...(string | undefined)[]] {
  const found = new RegExp(`^${NUMBER}${unit}$`).exec(text.trim().toLowerCase());
  return found ? [Number(found[1]), ...found.slice(2)] : [NaN];
}

/** Parses a size like `4096`, `64k`, `64KiB` or `1.5m`. Every prefix is binary, however it is written. */
export function parseSize(text: string): number {
  const [count, prefix = ''] = splitNumber(text, '(?:([kmgtp])i?)?b?');
  const bytes = count * 1024 ** PREFIXES.indexOf(prefix);
  if (Number.isSafeInteger(bytes)) return bytes;
  throw new InvalidArgumentError(`"${text}" is not a size in whole bytes; write it like 4096, 64k or 1.5m.`);
}

/** Parses a rate into bytes per second. `MB/s` is 10⁶ and `MiB/s` is 2²⁰. A bare `m` is binary, as it is in sizes. */
export function parseRate(text: string): number {
  const [count, prefix = '', binary, byte] = splitNumber(text, '(?:([kmgtp])(i)?)?(b)?(?:/s)?');
  const rate = count * (byte && !binary ? 1000 : 1024) ** PREFIXES.indexOf(prefix);
  if (rate > 0 && Number.isFinite(rate)) return rate;
  throw new InvalidArgumentError(`"${text}" is not a rate above 0; write it like 100MB/s or 64MiB/s.`);
}

/** Parses a time like `0.3ms`, `100us` or `2min` into seconds. A bare number is in seconds. */
export function parseSeconds(text: string): number {
  const [count, unit = ''] = splitNumber(text, '([a-zµ]*)');
  // An unknown unit gives NaN, which is refused below.
  const seconds = count * (SECONDS_PER[unit] ?? NaN);
  if (Number.isFinite(seconds)) return seconds;
  throw new InvalidArgumentError(`"${text}" is not a time; write it like 0.3ms, 10s or 2min.`);
}

/** Returns a parser for whole numbers from `min` to `max`. */
export function integerIn(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = /^\d+$/.test(text.trim()) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`"${text}" is not a whole number from ${min} to ${max}.`);
  };
}

/** Returns a parser for times from `min` to `max` seconds. */
export function secondsIn(min: number, max: number): (text: string) => number {
  return (text) => {
    const seconds = parseSeconds(text);
    if (seconds >= min && seconds <= max) return seconds;
    throw new InvalidArgumentError(`Give from ${min} to ${max} seconds.`);
  };
}

export const parsePort = integerIn(0, 65535);

export function formatSize(bytes: number): string {
  const power = Math.min(PREFIXES.length - 1, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const unit = power === 0 ? 'B' : `${'KMGTP'.charAt(power - 1)}iB`;
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${unit}`;
}

export function formatRate(bytesPerSecond: number): string {
  return `${(bytesPerSecond / 2 ** 20).toFixed(1)} MiB/s`;
}

export function formatSeconds(seconds: number): string {
  return seconds >= 1 ? `${seconds.toFixed(2)} s` : `${(seconds * 1000).toFixed(3)} ms`;
}

/** Formats a time roughly, like `45 s`, `10 min` or `1.5 h`. For a measurement, use `formatSeconds`. */
export function formatDuration(seconds: number): string {
  const rounded = (count: number): number => Number(count.toFixed(1));
  if (seconds < 60) return `${rounded(seconds)} s`;
  if (seconds < 3600) return `${rounded(seconds / 60)} min`;
  return `${rounded(seconds / 3600)} h`;
}
