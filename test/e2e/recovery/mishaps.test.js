// For a long run: MOTLEY_SEED=7 MOTLEY_MISHAPS=150 node test/e2e/recovery/mishaps.test.js
import t from 'tap';
import { MISHAPS, Week } from '../../support/mishaps.js';
import { asRoot } from '../../support/needs.js';

const kinds = Object.keys(MISHAPS).filter((name) => name.includes(process.env.MOTLEY_ONLY ?? ''));
const { MOTLEY_SEED: seed = '1', MOTLEY_MISHAPS: count = kinds.length } = process.env;
const timeout = 120_000 + 60_000 * Number(count);
t.setTimeout(timeout);

t.test(
  `${count} mishaps give no wrong byte, no false "ok" and no needless loss (seed ${seed})`,
  { ...asRoot, timeout },
  async (t) => {
    const week = new Week(seed);
    t.teardown(() => week.end());
    await week.begin();
    // Every kind of mishap occurs once before any occurs again, in an order that the seed decides.
    for (let index = 0, remaining = []; index < Number(count) && t.passing(); index++) {
      if (remaining.length === 0) remaining = [...kinds];
      const [name] = remaining.splice(week.roll(remaining.length), 1);
      const startMs = performance.now();
      const failure = await week.runMishap(name).then(
        () => undefined,
        (error) => error.stack,
      );
      t.equal(failure, undefined, `${index + 1}: ${name}, ${((performance.now() - startMs) / 1000).toFixed(1)} s`);
    }
    if (!t.passing()) t.comment(week.cluster.log('mds0').split('\n').slice(-30).join('\n'));
    t.comment(`${JSON.stringify(week.counts)}, ${week.ledger.steps} changes of files`);
  },
);
