/**
 * A map that forgets what was not used lately. It has two generations, each bounded in entries and in their
 * total weight, so that a hit costs one lookup and no reordering.
 */
export class Recent<K, V> {
  private young = new Map<K, { value: V; weight: number }>();
  private old = new Map<K, { value: V; weight: number }>();
  private youngWeight = 0;

  constructor(
    private readonly maxEntries: number,
    private readonly maxWeight = Infinity,
  ) {}

  get(key: K): V | undefined {
    let entry = this.young.get(key);
    if (!entry && (entry = this.old.get(key))) this.set(key, entry.value, entry.weight);
    return entry?.value;
  }

  set(key: K, value: V, weight = 0): void {
    this.youngWeight += weight - (this.young.get(key)?.weight ?? 0);
    this.young.set(key, { value, weight });
    if (this.young.size < this.maxEntries && this.youngWeight < this.maxWeight) return;
    this.old = this.young;
    this.young = new Map();
    this.youngWeight = 0;
  }

  delete(key: K): void {
    this.young.delete(key);
    this.old.delete(key);
  }

  clear(): void {
    this.young.clear();
    this.old.clear();
    this.youngWeight = 0;
  }
}
