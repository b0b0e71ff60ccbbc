const MAX_IDLE_ACCOUNTS = 64;

/** One user's part of a budget. */
interface Account {
  heldBytes: number;
  waiting: { bytes: number; resolve: () => void }[];
}

/** Limits the bytes in flight. The limit is divided equally among the active users, so that no user starves. */
export class Budget {
  /** By uid. An idle account is kept, since its user is likely to be back at once. */
  private readonly accounts = new Map<number, Account>();
  /** The number of accounts that hold bytes. */
  private active = 0;

  constructor(private readonly limitBytes: () => number) {}

  get hasWaiters(): boolean {
    return [...this.accounts.values()].some(({ waiting }) => waiting.length > 0);
  }

  /** Charges `bytes` to the user. Returns a promise only if the user's share is used up; await it before using them. */
  take(uid: number, bytes: number): Promise<void> | undefined {
    const account = this.accountOf(uid);
    if (account.waiting.length > 0 || !this.admits(account, bytes))
      return new Promise((resolve) => account.waiting.push({ bytes, resolve }));
    this.add(account, bytes);
    return undefined;
  }

  /**
   * Charges bytes that are already in memory, even beyond the user's share. Returns a promise only if the share is
   * exceeded; it resolves when the user is within the share again.
   */
  overdraw(uid: number, bytes: number): Promise<void> | undefined {
    this.add(this.accountOf(uid), bytes);
    return this.take(uid, 0);
  }

  release(uid: number, bytes: number): void {
    const account = this.accountOf(uid);
    this.add(account, -bytes);
    for (let next = account.waiting[0]; next && this.admits(account, next.bytes); next = account.waiting[0]) {
      account.waiting.shift();
      this.add(account, next.bytes);
      next.resolve();
    }
    if (account.heldBytes === 0 && this.accounts.size > MAX_IDLE_ACCOUNTS) this.accounts.delete(uid);
  }

  private add(account: Account, bytes: number): void {
    if (account.heldBytes === 0) this.active++;
    account.heldBytes += bytes;
    if (account.heldBytes === 0) this.active--;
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
    return heldBytes === 0 || heldBytes + bytes <= this.limitBytes() / this.active;
  }
}
