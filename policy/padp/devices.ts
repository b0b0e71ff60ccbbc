import type { Cost, Device } from '../costs.js';
import type { Copies } from '../layout.js';
import { sum } from '../numbers.js';

/** A server with less free space gets no part of new files. */
export const MIN_FREE_BYTES = 16 << 20;
/** Probes of identical devices differ by up to this factor. */
const NOISE = 1.12;

export interface Cluster {
  devices: readonly Device[];
  network: Cost;
  copies: Copies;
}

/** Devices that count as equally fast, by id, and their mean speed. */
export interface Tier {
  devices: Device[];
  speed: number;
}

/** The rate of writing bytes and then reading them. Both kinds of access measure it, and their errors partly cancel. */
export function bandwidth({ costs: { read, write } }: Device): number {
  const kinds = [read.sequential, read.random, write.sequential, write.random];
  return kinds.length / sum(kinds, ({ bytesPerSecond }) => 1 / bytesPerSecond);
}

/** If too few have room, the least full are used: a file needs a layout, and its writer will get ENOSPC. */
export function withFreeSpace(devices: readonly Device[], copies: number): Device[] {
  if (devices.length === 0) throw new RangeError('there is no data server to place a file on');
  const roomy = devices.filter(({ freeBytes }) => freeBytes >= MIN_FREE_BYTES);
  if (roomy.length >= copies) return roomy;
  return roomy.length > 0 ? devices.toSorted((a, b) => b.freeBytes - a.freeBytes).slice(0, copies) : [...devices];
}

const byId = (a: Device, b: Device): number => a.id.length - b.id.length || (a.id < b.id ? -1 : 1);

/** Fastest first. Noise in the speeds changes neither the tiers nor the order within one. */
export function tiersOf(devices: readonly Device[], speedOf: (device: Device) => number, noise = NOISE): Tier[] {
  const ranked = devices.map((device) => ({ device, speed: speedOf(device) })).sort((a, b) => b.speed - a.speed);
  const groups: Device[][] = [];
  let leaderSpeed = Infinity;
  for (const { device, speed } of ranked) {
    if (speed * noise < leaderSpeed) {
      groups.push([]);
      leaderSpeed = speed;
    }
    groups.at(-1)?.push(device);
  }
  return groups.map((group) => ({ devices: group.sort(byId), speed: sum(group, speedOf) / group.length }));
}
