interface Holder {
  heldBytes: number;
  waiting: { bytes: number; go: () => void }[];
}

/** Bounds the bytes in flight, and shares the bound equally among the users who want some, so that none starves. */
export class Budget {
  private readonly holders = new Map<number, Holder>();

  constructor(private readonly limitBytes: () => number) {}

  /** The bytes are the user's once the promise, if there is one, has resolved. */
  take(uid: number, bytes: number): Promise<void> | undefined {
    const holder = this.holderOf(uid);
    if (holder.waiting.length > 0 || !this.admits(holder, bytes))
      return new Promise((go) => holder.waiting.push({ bytes, go }));
    holder.heldBytes += bytes;
    return undefined;
  }

  /** For bytes that are in memory already. The promise resolves when the user is within its share again. */
  overdraw(uid: number, bytes: number): Promise<void> | undefined {
    this.holderOf(uid).heldBytes += bytes;
    return this.take(uid, 0);
  }

  release(uid: number, bytes: number): void {
    const holder = this.holderOf(uid);
    holder.heldBytes -= bytes;
    for (let next = holder.waiting[0]; next && this.admits(holder, next.bytes); next = holder.waiting[0]) {
      holder.heldBytes += next.bytes;
      holder.waiting.shift()?.go();
    }
    if (holder.heldBytes === 0) this.holders.delete(uid);
  }

  private holderOf(uid: number): Holder {
    let holder = this.holders.get(uid);
    if (!holder) this.holders.set(uid, (holder = { heldBytes: 0, waiting: [] }));
    return holder;
  }

  private admits({ heldBytes }: Holder, bytes: number): boolean {
    return heldBytes === 0 || heldBytes + bytes <= this.limitBytes() / this.holders.size;
  }
}
