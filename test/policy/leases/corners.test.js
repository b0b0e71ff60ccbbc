// Orders of events that random runs rarely reach.
import t from 'tap';
import { SHARED, TERM_MS } from '../../../dist/policy/leases/protocol.js';
import { quietWorld } from './world.js';

t.test('a client that freezes with a call under way delays others by one term', async (t) => {
  const { scheduler, clients, checker } = quietWorld({ servers: 1, drift: 0 });
  const [holder, blocker, other] = clients;
  blocker.read(1, SHARED);
  scheduler.runFor(30);
  blocker.process.freeze(10 * TERM_MS);
  holder.write(0, 'data');
  scheduler.runFor(30);
  // The reply to this call waits for the blocker, and comes when the holder's term is about to end.
  holder.change(1, 'data', SHARED);
  holder.process.freeze(10 * TERM_MS);
  // This call recalls the holder's lease twice: to read the inode, and then to change it.
  other.change(0, 'data', SHARED);
  scheduler.runFor(5 * TERM_MS);
  t.same(checker.violations, {});
  t.ok(checker.longestDelayMs <= TERM_MS, `the delay is ${Math.round(checker.longestDelayMs)} ms`);
});

t.test("an exclusive lease that the holder's own call lowers conflicts with no other", async (t) => {
  const { scheduler, clients, checker } = quietWorld();
  const [holder, reader] = clients;
  holder.write(0, 'data');
  scheduler.runFor(30);
  holder.change(0, 'data', SHARED, true);
  holder.process.freeze(TERM_MS);
  scheduler.runFor(30);
  reader.read(0, SHARED);
  scheduler.runFor(30);
  t.equal(checker.violations.conflict, undefined, 'the leases do not conflict');
});
