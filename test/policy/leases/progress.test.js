// How long calls wait for leases, and when an inode gets none.
import t from 'tap';
import { CONTENDED_RECALLS } from '../../../dist/policy/leases/contention.js';
import { MAX_CLOCK_DRIFT } from '../../../dist/policy/leases/holdings.js';
import { EXCLUSIVE, NONE, SHARED, TERM_MS } from '../../../dist/policy/leases/protocol.js';
import { startCalls } from './random-run.js';
import { quietWorld } from './world.js';

const FIRST_SEED = Number(process.env.MOTLEY_SEED ?? 1);
/** A call may also wait for the recalls of clients that do answer. */
const ROUND_TRIPS_MS = 50;

const SILENCERS = {
  frozen: (world, client) => client.process.freeze(10 * TERM_MS),
  dead: (world, client) => world.replace(client),
};

for (const [state, silence] of Object.entries(SILENCERS)) {
  t.test(`a ${state} client delays a call by at most one term`, async (t) => {
    let longestMs = 0;
    for (let seed = FIRST_SEED; seed < FIRST_SEED + 10; seed++) {
      const world = quietWorld({ seed });
      startCalls(world, 3 * TERM_MS);
      world.scheduler.runFor(TERM_MS);
      silence(world, world.clients[0]);
      world.scheduler.runFor(5 * TERM_MS);
      t.same(world.checker.violations, {});
      longestMs = Math.max(longestMs, world.checker.longestDelayMs);
    }
    t.ok(longestMs > TERM_MS / 2, 'some call has had to wait for the client');
    t.ok(longestMs <= TERM_MS / (1 - MAX_CLOCK_DRIFT) + ROUND_TRIPS_MS, `the longest delay is ${longestMs} ms`);
  });
}

t.test('a contended inode gets no lease for a while, and gets one again later', async (t) => {
  const { scheduler, clients } = quietWorld();
  const [reader, writer] = clients;
  const levelAfterRead = (ino) => {
    reader.read(ino, SHARED);
    scheduler.runFor(25);
    return reader.usableLevel(ino);
  };
  for (let round = 0; round < CONTENDED_RECALLS; round++) {
    t.equal(levelAfterRead(0), SHARED);
    writer.change(0, 'access', undefined);
    scheduler.runFor(25);
  }
  t.equal(levelAfterRead(0), NONE);
  t.equal(levelAfterRead(2), SHARED, 'another inode of the same server is not affected');
  scheduler.runFor(500);
  t.equal(levelAfterRead(0), NONE);
  scheduler.runFor(500);
  t.equal(levelAfterRead(0), SHARED);
});

t.test("a read by another client waits for the holder's delayed change", async (t) => {
  const { scheduler, clients, counts } = quietWorld();
  const [writer, reader] = clients;
  writer.write(0, 'data');
  scheduler.runFor(30);
  t.equal(writer.usableLevel(0), EXCLUSIVE);
  writer.write(0, 'data');
  reader.read(0, SHARED);
  scheduler.runFor(50);
  t.equal(counts.recalledChanges, 1);
  t.equal(reader.cached(0, SHARED)?.version, 3);
});

t.test('nobody gets a lease while a call waits for a recall, so the call need not wait again', async (t) => {
  const { scheduler, clients, cluster } = quietWorld();
  const [holder, writer, reader] = clients;
  holder.read(0, SHARED);
  scheduler.runFor(30);
  holder.process.freeze(10 * TERM_MS);
  writer.change(0, 'data', SHARED);
  scheduler.runFor(TERM_MS / 2);
  reader.read(0, SHARED);
  scheduler.runFor(30);
  t.equal(reader.usableLevel(0), NONE);
  scheduler.runFor(TERM_MS);
  t.equal(cluster.store[0].version, 2, 'the change has been made');
});
