import { resolve } from 'node:path';
import { InvalidArgumentError } from 'commander';
import type { DeviceClass } from '../../policy/costs.js';
import type { EmulatedDevice } from '../../wire/config.js';
import { parseRate, parseSeconds } from './units.js';

/** The command line's words for devices and servers. */

export interface DeviceSpec {
  class: DeviceClass;
  dir: string;
}

/** Slow enough that two cores can drive eight of them. */
export const DEFAULT_EMULATION: Record<DeviceClass, string> = { hdd: '2ms,25MB/s', ssd: '0.1ms,100MB/s' };
const SEQUENTIAL_ALPHA_SECONDS = 1e-4;

/** `hdd:PATH` or `ssd:PATH`. */
export function parseDeviceSpec(text: string): DeviceSpec {
  const [, kind, dir] = /^(hdd|ssd):(.+)$/is.exec(text) ?? [];
  if (!kind || !dir) throw new InvalidArgumentError('Write it like hdd:/mnt/disk1 or ssd:/mnt/nvme.');
  return { class: kind.toLowerCase() === 'hdd' ? 'hdd' : 'ssd', dir: resolve(dir) };
}

/** `5ms,20MB/s`: the start-up time of a random request, and the bandwidth. */
export function parseEmulation(text: string): EmulatedDevice {
  const [alpha, rate, extra] = text.split(',');
  if (!alpha || !rate || extra !== undefined) throw new InvalidArgumentError('Write it like 5ms,20MB/s.');
  const alphaSeconds = parseSeconds(alpha);
  if (alphaSeconds > 10) throw new InvalidArgumentError('A start-up time is at most 10 s; write it like 5ms.');
  return {
    alphaSeconds,
    sequentialAlphaSeconds: Math.min(alphaSeconds, SEQUENTIAL_ALPHA_SECONDS),
    bytesPerSecond: parseRate(rate),
  };
}

/** `100,300,500`: calls per second. */
export function parseCallRates(text: string): number[] {
  const rates = text.split(',').map(Number);
  if (rates.every((rate) => rate >= 1 && rate < Infinity)) return rates;
  throw new InvalidArgumentError('Write calls per second, each 1 or more, like 100,300,500.');
}

/** For an option that may be given several times. */
export function repeatable<T>(parse: (text: string) => T): (text: string, earlier: T[] | undefined) => T[] {
  return (text, earlier = []) => [...earlier, parse(text)];
}
