import type { Device } from '../costs.js';
import { serversOf, stripeOn, type Region } from '../layout.js';
import { addToKey, groupBy } from '../numbers.js';

function shuffled<T>(items: readonly T[], random: () => number): T[] {
  const ranked = items.map((item) => ({ item, rank: random() }));
  return ranked.sort((a, b) => a.rank - b.rank).map(({ item }) => item);
}

/**
 * Lets like devices, and like machines, change places. Each keeps its share, and copies stay as far apart, but a
 * device is mirrored by other devices from file to file. All of them then have a part in rebuilding it.
 */
export function shuffleEquivalentDevices(
  { start, stripes }: Region,
  devices: readonly Device[],
  random: () => number,
): Region {
  const shares = new Map<string, number>();
  for (const { server, bytes } of stripes) addToKey(shares, server, bytes);
  const kindOf = (device: Device): string => `${device.class}/${shares.get(device.id)}`;
  const byKind = (some: readonly Device[]): Device[] => some.toSorted((a, b) => kindOf(a).localeCompare(kindOf(b)));
  const used = devices.filter(({ id }) => shares.has(id));
  const machines = [...groupBy(used, ({ host }) => host).values()].map(byKind);

  const successors = new Map<string, string | undefined>();
  for (const alike of groupBy(machines, (machine) => machine.map(kindOf).join()).values()) {
    const others = shuffled(alike, random).flatMap((machine) => byKind(shuffled(machine, random)));
    for (const [index, { id }] of alike.flat().entries()) successors.set(id, others[index]?.id);
  }
  const successorOf = (id: string): string => successors.get(id) ?? id;
  return { start, stripes: stripes.map((stripe) => stripeOn(serversOf(stripe).map(successorOf), stripe.bytes)) };
}
