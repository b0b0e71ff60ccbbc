import { InvalidArgumentError } from 'commander';

const POWERS = ['', 'k', 'm', 'g', 't', 'p'];
const NUMBER = String.raw`(\d+(?:\.\d*)?(?:e[-+]?\d+)?|\.\d+)\s*`;
const SECONDS_PER: Record<string, number> = { '': 1, s: 1, ms: 1e-3, us: 1e-6, µs: 1e-6, ns: 1e-9, min: 60, h: 3600 };

function split(text: string, unit: string): [number, ...(string | undefined)[]] {
  const found = new RegExp(`^${NUMBER}${unit}$`).exec(text.trim().toLowerCase());
  return found ? [Number(found[1]), ...found.slice(2)] : [NaN];
}

/** `4096`, `64k`, `64KiB`, `1.5m`: all binary. */
export function parseSize(text: string): number {
  const [count, prefix = ''] = split(text, '(?:([kmgtp])i?)?b?');
  const bytes = count * 1024 ** POWERS.indexOf(prefix);
  if (Number.isSafeInteger(bytes)) return bytes;
  throw new InvalidArgumentError(`"${text}" is not a size in whole bytes; write it like 4096, 64k or 1.5m.`);
}

/** Bytes per second. `MB/s` is 10⁶ and `MiB/s` 2²⁰; a bare `m` is binary, as in sizes. */
export function parseRate(text: string): number {
  const [count, prefix = '', binary, byte] = split(text, '(?:([kmgtp])(i)?)?(b)?(?:/s)?');
  const rate = count * (byte && !binary ? 1000 : 1024) ** POWERS.indexOf(prefix);
  if (rate > 0 && Number.isFinite(rate)) return rate;
  throw new InvalidArgumentError(`"${text}" is not a rate above 0; write it like 100MB/s or 64MiB/s.`);
}

/** `0.3ms`, `100us`, `2min`; a bare number is seconds. */
export function parseSeconds(text: string): number {
  const [count, unit = ''] = split(text, '([a-zµ]*)');
  const seconds = count * (SECONDS_PER[unit] ?? NaN);
  if (Number.isFinite(seconds)) return seconds;
  throw new InvalidArgumentError(`"${text}" is not a time; write it like 0.3ms, 10s or 2min.`);
}

/** A parser for whole numbers from `min` to `max`. */
export function integerIn(min: number, max: number): (text: string) => number {
  return (text) => {
    const value = /^\d+$/.test(text.trim()) ? Number(text) : NaN;
    if (value >= min && value <= max) return value;
    throw new InvalidArgumentError(`"${text}" is not a whole number from ${min} to ${max}.`);
  };
}

/** A parser for times from `min` to `max` seconds. */
export function secondsIn(min: number, max: number): (text: string) => number {
  return (text) => {
    const seconds = parseSeconds(text);
    if (seconds >= min && seconds <= max) return seconds;
    throw new InvalidArgumentError(`Give from ${min} to ${max} seconds.`);
  };
}

export const parsePort = integerIn(0, 65535);

export function formatSize(bytes: number): string {
  const power = Math.min(5, Math.floor(Math.log2(Math.max(1, bytes)) / 10));
  const unit = power === 0 ? 'B' : `${POWERS[power]?.toUpperCase()}iB`;
  return `${Number((bytes / 1024 ** power).toFixed(1))} ${unit}`;
}

export function formatRate(bytesPerSecond: number): string {
  return `${(bytesPerSecond / 2 ** 20).toFixed(1)} MiB/s`;
}

export function formatSeconds(seconds: number): string {
  return seconds >= 1 ? `${seconds.toFixed(2)} s` : `${(seconds * 1000).toFixed(3)} ms`;
}

/** For people: `45 s`, `10 min`, `1.5 h`. */
export function formatDuration(seconds: number): string {
  const [count, unit] = seconds < 60 ? [seconds, 's'] : seconds < 3600 ? [seconds / 60, 'min'] : [seconds / 3600, 'h'];
  return `${Number(count.toFixed(1))} ${unit}`;
}
