// Varies a layout from file to file, so that the copies of one device's data are spread over many other devices.

import { at } from '../assert.js';
import type { Device } from '../costs.js';
import { serversOf, stripeOn, type Region } from '../layout/layout.js';
import { addToKey, groupBy } from '../numbers.js';

function shuffled<T>(items: readonly T[], random: () => number): T[] {
  const ranked = items.map((item) => ({ item, rank: random() }));
  return ranked.sort((a, b) => a.rank - b.rank).map(({ item }) => item);
}

/**
 * Randomly swaps devices of the same class and share, and machines that have the same such devices. Each device keeps
 * its share, and copies stay as far apart as before. But a device is paired with different devices in different files,
 * so all of those take part in rebuilding it.
 */
export function shuffleEquivalentDevices(
  { start, stripes }: Region,
  devices: readonly Device[],
  random: () => number,
): Region {
  const shares = new Map<string, number>();
  for (const { server, bytes } of stripes) addToKey(shares, server, bytes);
  const kindOf = (device: Device): string => `${device.class}/${shares.get(device.id)}`;
  const sortByKind = (some: readonly Device[]): Device[] => some.toSorted((a, b) => kindOf(a).localeCompare(kindOf(b)));
  const used = devices.filter(({ id }) => shares.has(id));
  const machines = [...groupBy(used, ({ host }) => host).values()].map(sortByKind);

  const substitutes = new Map<string, string>();
  for (const alike of groupBy(machines, (machine) => machine.map(kindOf).join()).values()) {
    const permuted = shuffled(alike, random).flatMap((machine) => sortByKind(shuffled(machine, random)));
    for (const [index, { id }] of alike.flat().entries()) substitutes.set(id, at(permuted, index).id);
  }
  // A server that holds no first copy, or is not among the devices, keeps its place.
  const substituteFor = (id: string): string => substitutes.get(id) ?? id;
  return { start, stripes: stripes.map((stripe) => stripeOn(serversOf(stripe).map(substituteFor), stripe.bytes)) };
}
