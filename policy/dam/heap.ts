/** A binary heap. `before(a, b)` says that `a` must come out first; call `reorder` if its answers change. */
export class Heap<T extends object> {
  #items: T[] = [];

  constructor(private readonly before: (a: T, b: T) => boolean) {}

  push(item: T): void {
    let index = this.#items.length;
    while (index > 0) {
      const parent = this.#items[(index - 1) >> 1];
      if (!parent || !this.before(item, parent)) break;
      this.#items[index] = parent;
      index = (index - 1) >> 1;
    }
    this.#items[index] = item;
  }

  pop(): T | undefined {
    const first = this.#items[0];
    const last = this.#items.pop();
    if (!last || this.#items.length === 0) return first;
    let index = 0;
    for (;;) {
      const [left, right] = [this.#items[2 * index + 1], this.#items[2 * index + 2]];
      const child = left && right && this.before(right, left) ? right : left;
      if (!child || !this.before(child, last)) break;
      this.#items[index] = child;
      index = 2 * index + (child === left ? 1 : 2);
    }
    this.#items[index] = last;
    return first;
  }

  reorder(): void {
    const items = this.#items;
    this.#items = [];
    for (const item of items) this.push(item);
  }
}
