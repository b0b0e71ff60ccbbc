export function sum(values: Iterable<number>): number;
export function sum<Item>(items: Iterable<Item>, valueOf: (item: Item) => number): number;
export function sum<Item>(items: Iterable<Item>, valueOf: (item: Item) => number = Number): number {
  let total = 0;
  for (const item of items) total += valueOf(item);
  return total;
}

/** The largest value, or 0 if none is above that. */
export function largest(values: Iterable<number>): number;
export function largest<Item>(items: Iterable<Item>, valueOf: (item: Item) => number): number;
export function largest<Item>(items: Iterable<Item>, valueOf: (item: Item) => number = Number): number {
  let most = 0;
  for (const item of items) most = Math.max(most, valueOf(item));
  return most;
}

/** NaN if there are no values. */
export function mean(values: readonly number[]): number {
  return sum(values) / values.length;
}

/** NaN if there are no values. */
export function median(values: readonly number[]): number {
  const sorted = Float64Array.from(values).sort();
  return ((sorted[(sorted.length - 1) >> 1] ?? NaN) + (sorted[sorted.length >> 1] ?? NaN)) / 2;
}

/** `most` wins if the limits cross. */
export function clamp(value: number, least: number, most: number): number {
  return Math.min(Math.max(value, least), most);
}

export function gcd(a: number, b: number): number {
  return b === 0 ? a : gcd(b, a % b);
}

export function roundTo(value: number, unit: number): number {
  return Math.round(value / unit) * unit;
}

export function floorTo(value: number, unit: number): number {
  return Math.floor(value / unit) * unit;
}

/** `values[index] += amount`, where a missing value counts as 0. */
export function addTo(values: Float64Array | number[], index: number, amount: number): void {
  values[index] = (values[index] ?? 0) + amount;
}

/** `addTo` for a map. */
export function addToKey<Key>(totals: Map<Key, number>, key: Key, amount: number): void {
  totals.set(key, (totals.get(key) ?? 0) + amount);
}

/** Groups in the order of their first items. */
export function groupBy<Item, Key>(items: Iterable<Item>, keyOf: (item: Item) => Key): Map<Key, Item[]> {
  const groups = new Map<Key, Item[]>();
  for (const item of items) {
    const key = keyOf(item);
    const group = groups.get(key);
    if (group) group.push(item);
    else groups.set(key, [item]);
  }
  return groups;
}
