// A discrete-event simulation of clients and metadata servers around the classes of policy/leases/.
import { MAX_CLOCK_DRIFT } from '../../../dist/policy/leases/holdings.js';
import { Random } from '../../../dist/policy/random.js';
import { Checker } from './checker.js';
import { Client } from './client.js';
import { Cluster } from './cluster.js';
import { Process, Scheduler } from './scheduler.js';

const DEFAULTS = {
  seed: 1,
  clients: 4,
  servers: 2,
  inodes: 6,
  limits: { perHolder: 3, total: 8 },
  clientLimit: 4,
  drift: MAX_CLOCK_DRIFT,
  /** The fraction of messages that are held up for hundreds of milliseconds. */
  stalls: 0.005,
  /** The name of a rule of the protocol that the servers or the clients ignore. */
  broken: undefined,
  /** Whether some random changes lower their caller's lease, as a create does when the store is short of space. */
  lowers: false,
};
/** With these options, neither table reaches its limit. */
export const ROOMY = { limits: { perHolder: 100, total: 1000 }, clientLimit: 100 };
/** For this long after its death, a client is still listed in the store. */
const SESSION_MS = 10_000;

export class World {
  scheduler = new Scheduler();
  counts = {};
  clients = [];
  #departed = [];

  constructor(options) {
    this.options = { ...DEFAULTS, ...options };
    this.random = new Random(this.options.seed);
    this.inos = Array.from({ length: this.options.inodes }, (_, ino) => ino);
    this.checker = new Checker(this);
    this.cluster = new Cluster(this);
    for (let index = 0; index < this.options.clients; index++) this.clients.push(new Client(this, `client ${index}`));
  }

  newProcess() {
    return new Process(this.scheduler, this.random, this.options.drift);
  }

  breaks(rule) {
    return this.options.broken === rule;
  }

  count(event) {
    this.counts[event] = (this.counts[event] ?? 0) + 1;
  }

  pick(items) {
    return items[this.random.below(items.length)];
  }

  /** The time that a message takes. */
  delayMs() {
    return this.random.exponential(this.random.next() < this.options.stalls ? 400 : 1);
  }

  /** The time that an end takes to notice that its connection has dropped. */
  noticeMs() {
    return this.random.exponential(this.pick([2, 1500]));
  }

  /** The clients that the store lists. */
  sessions() {
    const listed = this.#departed.filter(({ atMs }) => this.scheduler.nowMs < atMs + SESSION_MS);
    return [...this.clients, ...listed.map(({ client }) => client)];
  }

  dropConnections(client) {
    for (const { end } of client.terms.values()) end.connection.drop(() => this.noticeMs());
  }

  /** Kills the client, and mounts a new one in its place. */
  replace(client) {
    const index = this.clients.indexOf(client);
    if (index < 0) return;
    client.process.alive = false;
    this.dropConnections(client);
    this.#departed.push({ client, atMs: this.scheduler.nowMs });
    this.clients[index] = new Client(this, client.name);
  }
}

/** Returns a world with a quick network and roomy tables, whose servers are ready. */
export function quietWorld(options) {
  const world = new World({ ...ROOMY, stalls: 0, ...options });
  world.scheduler.runFor(50);
  return world;
}
