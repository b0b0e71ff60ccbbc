export function sum(values: Iterable<number>): number {
  let total = 0;
  for (const value of values) total += value;
  return total;
}

export function median(values: readonly number[]): number {
  const sorted = values.toSorted((a, b) => a - b);
  return ((sorted[(sorted.length - 1) >> 1] ?? NaN) + (sorted[sorted.length >> 1] ?? NaN)) / 2;
}

/** `values[index] += amount`, where a missing value counts as 0. */
export function addTo(values: Float64Array | number[], index: number, amount: number): void {
  values[index] = (values[index] ?? 0) + amount;
}
