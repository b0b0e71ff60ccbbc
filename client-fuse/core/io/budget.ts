/** One user's part of a budget. */
interface Account {
  heldBytes: number;
  waiting: { bytes: number; resolve: () => void }[];
}

/** Limits the bytes in flight. The limit is divided equally among the active users, so that no user starves. */
export class Budget {
  /** The accounts of the active users, by uid. */
  private readonly accounts = new Map<number, Account>();

  constructor(private readonly limitBytes: () => number) {}

  get hasWaiters(): boolean {
    return [...this.accounts.values()].some(({ waiting }) => waiting.length > 0);
  }

  /** Charges `bytes` to the user. Returns a promise only if the user's share is used up; await it before using them. */
  take(uid: number, bytes: number): Promise<void> | undefined {
    const account = this.accountOf(uid);
    if (account.waiting.length > 0 || !this.admits(account, bytes))
      return new Promise((resolve) => account.waiting.push({ bytes, resolve }));
    account.heldBytes += bytes;
    return undefined;
  }

  /**
   * Charges bytes that are already in memory, even beyond the user's share. Returns a promise only if the share is
   * exceeded; it resolves when the user is within the share again.
   */
  overdraw(uid: number, bytes: number): Promise<void> | undefined {
    this.accountOf(uid).heldBytes += bytes;
    return this.take(uid, 0);
  }

  release(uid: number, bytes: number): void {
    const account = this.accountOf(uid);
    account.heldBytes -= bytes;
    for (let next = account.waiting[0]; next && this.admits(account, next.bytes); next = account.waiting[0]) {
      account.waiting.shift();
      account.heldBytes += next.bytes;
      next.resolve();
    }
    if (account.heldBytes === 0) this.accounts.delete(uid);
  }

  private accountOf(uid: number): Account {
    let account = this.accounts.get(uid);
    if (!account) {
      account = { heldBytes: 0, waiting: [] };
      this.accounts.set(uid, account);
    }
    return account;
  }

  /** A user who holds nothing is always admitted, so a request larger than a share still makes progress. */
  private admits({ heldBytes }: Account, bytes: number): boolean {
    return heldBytes === 0 || heldBytes + bytes <= this.limitBytes() / this.accounts.size;
  }
}
