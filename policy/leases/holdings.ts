import { EXCLUSIVE, NONE, RECALLED, UNCHANGED, type Level, type Notice } from './protocol.js';

/** The client ends a term this much earlier, in case its clock runs slower than the server's. */
export const MAX_CLOCK_DRIFT = 0.02;
/** At the limit, this fraction of the leases is forgotten, starting with the oldest. */
const FORGOTTEN_FRACTION = 1 / 32;

/** The term of all the leases that have come over one connection. */
export class Term {
  endMs = -Infinity;

  /** `askedAtMs` is when the request was sent whose reply has granted `lengthMs`. */
  extend(askedAtMs: number, lengthMs: number): void {
    this.endMs = Math.max(this.endMs, askedAtMs + lengthMs * (1 - MAX_CLOCK_DRIFT));
  }
}

export interface Lease<T extends Term = Term> {
  level: Level;
  /** The lease covers what the client knows of this version of the inode, or of a later one. */
  version: number;
  term: T;
}

/** The client must stop relying on more than `keep`, and send the changes that it has delayed. */
export interface Loss {
  ino: number;
  from: Level;
  keep: Level;
}

/** The leases that one client has. */
export class Holdings<T extends Term> {
  private readonly leases = new Map<number, Lease<T>>();

  /** Beyond the `limit`, leases are forgotten. That is safe, but a server does not grant such a lease again. */
  constructor(private readonly limit: number) {}

  get size(): number {
    return this.leases.size;
  }

  /** Returns the lease if it has at least `level` and covers `version`. It is valid only until its term ends. */
  covering(ino: number, level: Level, version: number): Lease<T> | undefined {
    const lease = this.leases.get(ino);
    return lease && lease.level >= level && lease.version <= version ? lease : undefined;
  }

  /** Takes the next notice of a connection. Returns what the client has lost by it, if anything. */
  apply(term: T, [ino, level, version]: Notice): Loss | undefined {
    const lease = this.leases.get(ino);
    const own = lease?.term === term ? lease : undefined;
    if (version === RECALLED || version === UNCHANGED) {
      // A lease that has been forgotten, or replaced by one from a new owner, may have had any level.
      const from = own?.level ?? EXCLUSIVE;
      if (own) own.level = level;
      if (own && level === NONE) this.leases.delete(ino);
      return level < from ? { ino, from, keep: level } : undefined;
    }
    if (!lease && this.leases.size >= this.limit) this.forgetOldest();
    this.leases.set(ino, { level, version, term });
    return undefined;
  }

  /** Ends all the leases of a connection that has closed. */
  end(term: T): Loss[] {
    term.endMs = -Infinity;
    const losses: Loss[] = [];
    for (const [ino, lease] of this.leases) {
      if (lease.term !== term) continue;
      this.leases.delete(ino);
      losses.push({ ino, from: lease.level, keep: NONE });
    }
    return losses;
  }

  private forgetOldest(): void {
    let left = Math.ceil(this.leases.size * FORGOTTEN_FRACTION);
    for (const ino of this.leases.keys()) {
      if (left-- === 0) break;
      this.leases.delete(ino);
    }
  }
}
