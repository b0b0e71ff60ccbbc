import t from 'tap';
import { Accounts } from '../../dist/dataserver/device/accounts.js';
import { ReadTimer } from '../../dist/dataserver/device/read-timer.js';

const cost = { alphaSeconds: 0.005, bytesPerSecond: 20e6 };
const costs = { read: { sequential: cost, random: cost }, write: { sequential: cost, random: cost } };
const LENGTH = 4096;
const PROBED_MS = 1000 * (cost.alphaSeconds + LENGTH / cost.bytesPerSecond);

/** Returns the slowdown after 400 reads that start `together` at a time, on a device that takes `eachMs` for one. */
function slowdownAfter({ eachMs, together = 1, seeks = 1, idleShare = 1, writes = false }) {
  const accounts = new Accounts(costs);
  accounts.setProbed(costs);
  const timer = new ReadTimer(accounts);
  for (let done = 0, startMs = 10_000; done < 400; done += together, startMs += together * eachMs) {
    if (writes) timer.recordWriteActivity(startMs);
    const endMs = startMs + together * eachMs;
    for (let read = 0; read < together; read++)
      timer.record({ length: LENGTH, seeks, startMs, endMs, idleMs: idleShare * (endMs - startMs) });
  }
  return accounts.slowdown;
}

t.test('a disk that is as fast as probed is not reported as slow', async (t) => {
  t.equal(slowdownAfter({ eachMs: PROBED_MS }), 1);
  t.equal(slowdownAfter({ eachMs: PROBED_MS, together: 8 }), 1, 'when reads overlap, and all end at once');
  t.equal(slowdownAfter({ eachMs: PROBED_MS + 2 * 5, seeks: 3 }), 1, 'when each read has several parts');
  t.equal(slowdownAfter({ eachMs: 4 * PROBED_MS, writes: true }), 1, 'when writes compete for it');
  t.equal(slowdownAfter({ eachMs: 4 * PROBED_MS, idleShare: 0.3 }), 1, 'when the server itself is busy');
});

t.test('a disk that has become slow is reported as slow', async (t) => {
  for (const together of [1, 8]) {
    const slowdown = slowdownAfter({ eachMs: 4 * PROBED_MS, together });
    t.ok(slowdown > 3 && slowdown < 5, `${slowdown} times, with ${together} reads at once`);
  }
});
