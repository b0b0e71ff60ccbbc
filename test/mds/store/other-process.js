/** `other-process.js URL JOB COUNT`: a second user of a store. */
import { openStore } from '../../../dist/mds/store/open.js';
import { increment, item } from './support.js';

const [url, job, count] = process.argv.slice(2);
const store = await openStore(url, { create: true });

const JOBS = {
  increment: () => increment(store, 'counter'),
  /** Writes 20 keys with one value, and tells the parent of each commit that was acknowledged. */
  async announce(round) {
    await store.commit(
      [],
      Array.from({ length: 20 }, (_, index) => item(`k${index}`, round)),
    );
    await new Promise((resolve) => process.send(round, resolve));
  },
  bulk: (round) => store.commit([], [{ key: `${process.pid}/${round % 8}`, value: Buffer.alloc(64 << 10, round) }]),
};

for (let round = 1; round <= Number(count); round++) await JOBS[job](round);
await store.close();
