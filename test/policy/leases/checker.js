// The invariants. The checker sees all the processes at once, which none of them can.
import { ACCESS, EXCLUSIVE, SHARED, TERM_MS } from '../../../dist/policy/leases/protocol.js';

const ROUNDING_MS = 0.001;

export class Checker {
  /** The first violation of each invariant, by the invariant's name. */
  violations = {};
  /** The longest time for which a server has held a call back. */
  longestDelayMs = 0;
  /** For each inode, the versions made by the latest acknowledged change, and by the latest such change of access. */
  #acknowledged;

  constructor(world) {
    this.world = world;
    this.#acknowledged = world.inos.map(() => ({ version: 0, accessVersion: 0 }));
  }

  /** Any client might read in the next instant, so this does not wait for one to do so. */
  recordAcknowledged(ino, change, version) {
    const latest = this.#acknowledged[ino];
    latest.version = Math.max(latest.version, version);
    if (change === 'access') latest.accessVersion = Math.max(latest.accessVersion, version);
    this.world.count('changes');
    for (const client of this.world.clients) {
      for (const level of [ACCESS, SHARED]) {
        const inode = client.cached(ino, level);
        if (inode) this.checkRead(client, ino, level, inode);
      }
    }
  }

  checkRead(client, ino, level, inode) {
    const field = level === ACCESS ? 'accessVersion' : 'version';
    const latest = this.#acknowledged[ino][field];
    if (inode[field] < latest)
      this.#fail('staleRead', `${client.name} reads ${field} ${inode[field]} of inode ${ino}, not ${latest}`);
  }

  /** A lease becomes usable only through a rider, so it is enough to call this after each. */
  checkClient(client) {
    const { inos, clients, options } = this.world;
    if (client.holdings.size > options.clientLimit) this.#fail('limit', `${client.name} has too many leases`);
    for (const ino of inos) {
      const own = client.usableLevel(ino);
      if (own < SHARED) continue;
      for (const other of clients) {
        const theirs = other === client ? ACCESS : other.usableLevel(ino);
        if (theirs >= SHARED && Math.max(own, theirs) === EXCLUSIVE)
          this.#fail('conflict', `${client.name} has level ${own} on inode ${ino}, and ${other.name} has ${theirs}`);
      }
    }
  }

  checkTable(table, holder) {
    const { total, perHolder } = this.world.options.limits;
    if (table.size > total || holder.levels.size > perHolder)
      this.#fail('limit', `a server has ${table.size} leases, ${holder.levels.size} of them for one holder`);
  }

  checkWait(ino, lengthMs) {
    if (lengthMs > TERM_MS + ROUNDING_MS) this.#fail('longWait', `a call on inode ${ino} must wait ${lengthMs} ms`);
  }

  recordCall(delayMs) {
    this.longestDelayMs = Math.max(this.longestDelayMs, delayMs);
  }

  /** Call this once all connections have been closed for a term and a sweep. */
  checkEmpty() {
    const { inos, clients, cluster } = this.world;
    for (const { name, holdings } of clients) if (holdings.size > 0) this.#fail('leak', `${name} still has leases`);
    for (const { id, table } of cluster.servers) {
      if (table.size > 0 || inos.some((ino) => table.isLeased(ino)))
        this.#fail('leak', `server ${id} still has leases`);
    }
  }

  #fail(invariant, message) {
    const { options, scheduler } = this.world;
    this.violations[invariant] ??= `seed ${options.seed}, at ${scheduler.nowMs.toFixed(1)} ms: ${message}`;
  }
}
