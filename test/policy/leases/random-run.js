// Runs a world with random calls and random faults.
import { ACCESS, SHARED, TERM_MS } from '../../../dist/policy/leases/protocol.js';
import { World } from './world.js';

/** This is time enough for every fault to end and for every end to notice it. */
const SETTLE_MS = 40_000;

/** Faults last from an instant to well over a term, and over a server's own lease. */
const lengthMs = ({ random }) => random.next() * 2.5 * TERM_MS;

const FAULTS = {
  dropConnection(world, client) {
    world.pick([...client.terms.values()])?.end.connection.drop(() => world.noticeMs());
  },
  freezeClient: (world, client) => client.process.freeze(lengthMs(world)),
  killClient: (world, client) => world.replace(client),
  unmount(world, client) {
    client.process.run(() => {
      client.unmount();
      client.process.after(20, () => world.replace(client));
    });
  },
  freezeServer: (world, _, server) => server.process.freeze(lengthMs(world)),
  isolateServer(world, _, server) {
    server.isolatedUntilMs = world.scheduler.nowMs + lengthMs(world);
  },
  killServer: (world, _, server) => world.cluster.restart(server, lengthMs(world)),
  restartServer: (world, _, server) => world.cluster.restart(server, world.random.exponential(100)),
  handOver(world, _, server) {
    const inos = world.inos.filter(() => world.random.below(2) === 0);
    world.cluster.handOver(inos, server);
  },
};

function act(world, client, changeShare) {
  const { random } = world;
  const ino = world.pick(world.inos);
  if (random.next() >= changeShare) return client.read(ino, world.pick([ACCESS, SHARED]));
  const change = world.pick(['access', 'data', 'data']);
  const kind = random.below(8);
  if (kind < 2) return client.change(ino, change, SHARED);
  if (kind < 3) return client.change(ino, change, undefined);
  if (kind < 4 && world.options.lowers) return client.change(ino, change, SHARED, true);
  // Writes come in bursts, so that the later ones find an exclusive lease.
  for (const delayMs of [0, 20, 60]) client.process.after(delayMs, () => client.write(ino, change));
}

/** Runs `action` at random times, `meanMs` apart on average, until `endMs`. */
function repeat(world, meanMs, endMs, action) {
  const { scheduler, random } = world;
  scheduler.after(random.exponential(meanMs), () => {
    if (scheduler.nowMs >= endMs) return;
    action();
    repeat(world, meanMs, endMs, action);
  });
}

/** Makes the clients read and change random inodes until `endMs`. */
export function startCalls(world, endMs) {
  // In quiet phases leases grow old, and in busy ones inodes become contended.
  let changeShare = 0.1;
  repeat(world, 3000, endMs, () => (changeShare = world.pick([0.02, 0.1, 0.5])));
  repeat(world, 20, endMs, () => {
    const client = world.pick(world.clients);
    client.process.run(() => act(world, client, changeShare));
  });
}

/** Returns a world after `seconds` of calls and `faults`, and after all its connections have closed. */
export function randomRun({ seconds, faults = Object.keys(FAULTS), ...options }) {
  const world = new World(options);
  const { scheduler, clients, cluster } = world;
  const endMs = seconds * 1000;
  startCalls(world, endMs);
  repeat(world, 1500, endMs, () => FAULTS[world.pick(faults)](world, world.pick(clients), world.pick(cluster.servers)));
  scheduler.runFor(endMs + 3 * TERM_MS);

  // The clients do not end their sessions, so only the servers' sweeps can empty the tables.
  for (const client of clients) {
    client.mounted = false;
    world.dropConnections(client);
  }
  scheduler.runFor(SETTLE_MS);
  world.checker.checkEmpty();
  return world;
}
