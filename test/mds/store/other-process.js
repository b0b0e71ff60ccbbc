// `other-process.js URL JOB COUNT` runs a job COUNT times, as a second user of a store.
import { openStore } from '../../../dist/mds/store/open.js';
import { increment, item } from './support.js';

const [url, job, count] = process.argv.slice(2);
const store = await openStore(url, { create: true });

const JOBS = {
  increment: () => increment(store, 'counter'),
  /** Writes 20 keys with one value, and notifies the parent of each commit that was acknowledged. */
  async announce(iteration) {
    await store.commit(
      [],
      Array.from({ length: 20 }, (_, index) => item(`k${index}`, iteration)),
    );
    await new Promise((resolve) => process.send(iteration, resolve));
  },
  bulk: (iteration) =>
    store.commit([], [{ key: `${process.pid}/${iteration % 8}`, value: Buffer.alloc(64 << 10, iteration) }]),
};

for (let iteration = 1; iteration <= Number(count); iteration++) await JOBS[job](iteration);
await store.close();
