const SHRINK_ABOVE = 64;

/**
 * Holds short-lived items under small numbers, which are reused. Use it in place of a Map or a Set that gains and loses
 * an item for each request. V8 links each outdated hash table of those to the next, so once one is in the old
 * generation, every later table survives the cheap collections, and so do the items in it.
 */
export class Slots<T> {
  /** A free slot holds undefined. */
  readonly items: (T | undefined)[] = [];
  private readonly free: number[] = [];

  get size(): number {
    return this.items.length - this.free.length;
  }

  /** Returns the item's slot. */
  add(item: T): number {
    const slot = this.free.pop() ?? this.items.length;
    this.items[slot] = item;
    return slot;
  }

  /** Frees the slot, and returns the item that was in it, if any. */
  take(slot: number): T | undefined {
    const item = this.items[slot];
    if (item === undefined) return undefined;
    this.items[slot] = undefined;
    this.free.push(slot);
    // After a burst, a scan of the slots must not stay slow.
    if (this.size === 0 && this.items.length > SHRINK_ABOVE) this.items.length = this.free.length = 0;
    return item;
  }

  values(): T[] {
    return this.items.filter((item) => item !== undefined);
  }
}
