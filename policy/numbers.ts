// Small helpers for numbers and lists.

import { assert, at } from './assert.js';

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

/** Returns NaN if there are no values. */
export function mean(values: readonly number[]): number {
  return sum(values) / values.length;
}

/** Returns NaN if there are no values. */
export function median(values: readonly number[]): number {
  if (values.length === 0) return NaN;
  const sorted = Float64Array.from(values).sort();
  const middle = (sorted.length - 1) / 2;
  return (at(sorted, Math.floor(middle)) + at(sorted, Math.ceil(middle))) / 2;
}

/** If `least` is above `most`, the result is `most`. */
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

/** `values[index] += amount`, for an index that must exist. */
export function addTo(values: Float64Array | number[], index: number, amount: number): void {
  // This does not use `at`, which sees every kind of list and is therefore slower in the simulators' inner loops.
  const value = values[index];
  assert(value !== undefined, 'an index to add to is out of range');
  values[index] = value + amount;
}

/** Adds `amount` to the total under `key`. A new key starts at 0. */
export function addToKey<Key>(totals: Map<Key, number>, key: Key, amount: number): void {
  totals.set(key, (totals.get(key) ?? 0) + amount);
}

/** Returns the items that pass `isPreferred`, or all items if none does. */
export function preferring<Item>(items: readonly Item[], isPreferred: (item: Item) => boolean): readonly Item[] {
  return items.some(isPreferred) ? items.filter(isPreferred) : items;
}

/** The groups are in the order in which their first items appear. */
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
