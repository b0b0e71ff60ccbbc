// The devices that a plan may use, and their grouping into tiers of equal speed.

import { required } from '../assert.js';
import type { Cost, Device } from '../costs.js';
import type { Copies } from '../layout/layout.js';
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

/** Devices that count as equally fast, sorted by id, and their mean speed. */
export interface Tier {
  devices: Device[];
  speed: number;
}

/**
 * The rate at which a device writes bytes and then reads them, as a harmonic mean. Sequential and random probes both
 * measure that rate, so both are included, and their errors partly cancel.
 */
export function bandwidth({ costs: { read, write } }: Device): number {
  const kinds = [read.sequential, read.random, write.sequential, write.random];
  return kinds.length / sum(kinds, ({ bytesPerSecond }) => 1 / bytesPerSecond);
}

/**
 * Returns the devices that have free space. If those are fewer than `copies`, it returns the least full ones, or all if
 * every device is full. A file needs a layout even then, and its writer will get ENOSPC.
 */
export function withFreeSpace(devices: readonly Device[], copies: number): Device[] {
  if (devices.length === 0) throw new RangeError('there is no data server to place a file on');
  const withSpace = devices.filter(({ freeBytes }) => freeBytes >= MIN_FREE_BYTES);
  if (withSpace.length >= copies) return withSpace;
  if (withSpace.length === 0) return [...devices];
  return devices.toSorted((a, b) => b.freeBytes - a.freeBytes).slice(0, copies);
}

/** Shorter ids come first, so that `hdd2` sorts before `hdd10`. */
const byId = (a: Device, b: Device): number => a.id.length - b.id.length || (a.id < b.id ? -1 : 1);

/** Groups devices into tiers, fastest first. Noise in the speeds changes neither the tiers nor the order within one. */
export function tiersOf(devices: readonly Device[], speedOf: (device: Device) => number, noise = NOISE): Tier[] {
  const ranked = devices.map((device) => ({ device, speed: speedOf(device) })).sort((a, b) => b.speed - a.speed);
  const groups: Device[][] = [];
  let leaderSpeed = Infinity;
  for (const { device, speed } of ranked) {
    if (speed * noise < leaderSpeed) {
      groups.push([]);
      leaderSpeed = speed;
    }
    required(groups.at(-1), 'the tier of a device').push(device);
  }
  return groups.map((group) => ({ devices: group.sort(byId), speed: sum(group, speedOf) / group.length }));
}
