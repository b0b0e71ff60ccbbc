// Parsers for the flags that describe devices and emulated servers.

import { resolve } from 'node:path';
import { InvalidArgumentError } from 'commander';
import type { DeviceClass } from '../../policy/costs.js';
import type { EmulatedDevice } from '../../wire/config.js';
import { parseRate, parseSeconds } from './units.js';

export interface DeviceSpec {
  class: DeviceClass;
  dir: string;
}

/** The speeds that `--emulate` uses. They are slow enough for two cores to keep eight such devices busy. */
export const DEFAULT_EMULATION: Record<DeviceClass, string> = { hdd: '2ms,25MB/s', ssd: '0.1ms,100MB/s' };
/** Alpha is the start-up time of a request. A sequential request needs no seek, so its alpha is at most this. */
const SEQUENTIAL_ALPHA_SECONDS = 1e-4;
const MAX_ALPHA_SECONDS = 10;

/** Parses `hdd:PATH` or `ssd:PATH`. */
export function parseDeviceSpec(text: string): DeviceSpec {
  const [, kind, dir] = /^(hdd|ssd):(.+)$/is.exec(text) ?? [];
  if (!kind || !dir) throw new InvalidArgumentError('Write it like hdd:/mnt/disk1 or ssd:/mnt/nvme.');
  return { class: kind.toLowerCase() === 'hdd' ? 'hdd' : 'ssd', dir: resolve(dir) };
}

/** Parses text like `5ms,20MB/s`: the start-up time of a random request, and the bandwidth. */
export function parseEmulation(text: string): EmulatedDevice {
  const [alpha, rate, extra] = text.split(',');
  if (!alpha || !rate || extra !== undefined) throw new InvalidArgumentError('Write it like 5ms,20MB/s.');
  const alphaSeconds = parseSeconds(alpha);
  if (alphaSeconds > MAX_ALPHA_SECONDS)
    throw new InvalidArgumentError(`A start-up time is at most ${MAX_ALPHA_SECONDS} s; write it like 5ms.`);
  return {
    alphaSeconds,
    sequentialAlphaSeconds: Math.min(alphaSeconds, SEQUENTIAL_ALPHA_SECONDS),
    bytesPerSecond: parseRate(rate),
  };
}

/** Parses a list like `100,300,500`, in calls per second. */
export function parseCallRates(text: string): number[] {
  const rates = text.split(',').map(Number);
  if (rates.every((rate) => rate >= 1 && rate < Infinity)) return rates;
  throw new InvalidArgumentError('Write calls per second, each 1 or more, like 100,300,500.');
}

/** Wraps the parser of an option that may be given several times, so that the values are collected in a list. */
export function repeatable<T>(parse: (text: string) => T): (text: string, earlier: T[] | undefined) => T[] {
  return (text, earlier = []) => [...earlier, parse(text)];
}
