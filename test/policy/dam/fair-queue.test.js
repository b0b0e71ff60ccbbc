import fc from 'fast-check';
import t from 'tap';
import { FairQueue } from '../../../dist/policy/dam/fair-queue.js';

const take = (queue, count) => Array.from({ length: count }, () => queue.shift());
const countOf = (items, wanted) => items.filter((item) => item === wanted).length;
function fill(queue, user, count, costSeconds = 0.01) {
  for (let index = 0; index < count; index++) queue.push(user, costSeconds, user);
}

t.test('nothing is lost, held back or reordered within a user, whatever is switched meanwhile', async (t) => {
  const step = fc.oneof(
    { weight: 6, arbitrary: fc.record({ user: fc.nat(5), cost: fc.double({ min: 0, max: 2, noNaN: true }) }) },
    { weight: 4, arbitrary: fc.constant({}) },
    { weight: 1, arbitrary: fc.record({ enabled: fc.boolean(), weights: fc.array(fc.tuple(fc.nat(5), fc.nat(9))) }) },
  );
  const holds = (steps) => {
    const queue = new FairQueue();
    const waiting = [];
    return steps.every(({ user, cost, enabled, weights }) => {
      if (weights) {
        queue.enabled = enabled;
        queue.setWeights(new Map(weights), 1);
      } else if (user !== undefined) {
        waiting.push({ user });
        queue.push(user, cost, waiting.at(-1));
      } else {
        const item = queue.shift();
        if (item !== waiting.find((other) => !queue.enabled || other.user === item?.user)) return false;
        if (item) waiting.splice(waiting.indexOf(item), 1);
      }
      return queue.size === waiting.length;
    });
  };
  t.doesNotThrow(() => fc.assert(fc.property(fc.array(step, { maxLength: 200, size: 'max' }), holds), { seed: 1 }));
});

t.test('busy users get device time in proportion to their weights, to within one request', async (t) => {
  const user = fc.record({ weight: fc.integer({ min: 1, max: 20 }), cost: fc.integer({ min: 1, max: 20 }) });
  const holds = (users) => {
    const queue = new FairQueue();
    queue.setWeights(new Map(users.map(({ weight }, id) => [id, weight])), 1);
    users.forEach(({ cost }, id) => fill(queue, id, 501, cost / 1000));
    const served = take(queue, 500);
    const after = users.map(({ weight, cost }, id) => (countOf(served, id) * cost) / weight);
    return users.every(({ weight, cost }, id) => after[id] - cost / weight <= Math.min(...after) + 1e-6);
  };
  t.doesNotThrow(() => fc.assert(fc.property(fc.array(user, { minLength: 2, maxLength: 9 }), holds), { seed: 1 }));
});

/** User 1 has one process that reads four pieces at once and then thinks for three turns; user 2 has 16 processes. */
function shareOfThinker(queue) {
  fill(queue, 2, 16);
  let served = 0;
  let wakesAt = 0;
  for (let turn = 0; turn < 4000; turn++) {
    if (turn === wakesAt) fill(queue, 1, 4);
    if (queue.shift() === 2) {
      fill(queue, 2, 1);
    } else {
      served++;
      if (served % 4 === 0) wakesAt = turn + 4;
    }
  }
  return served / 4000;
}

t.test('credit makes up for think time', async (t) => {
  t.ok(shareOfThinker(new FairQueue()) > 0.49);
  t.ok(shareOfThinker(new FairQueue(0)) < 0.45, 'without credit');
  t.ok(shareOfThinker(Object.assign(new FairQueue(), { enabled: false })) < 0.2, 'switched off');
});

t.test('users with equal tags are served in order of arrival, also after the weights were set again', async (t) => {
  const queue = new FairQueue();
  const users = [5, 3, 8, 1, 9, 2, 7];
  for (const user of users) fill(queue, user, 1);
  queue.setWeights(new Map(), 1);
  t.same(take(queue, users.length), users);
});

t.test('a long absence earns only the bounded credit', async (t) => {
  const queue = new FairQueue(0.1);
  fill(queue, 1, 1);
  fill(queue, 2, 900);
  take(queue, 500);
  fill(queue, 1, 200);
  t.ok(countOf(take(queue, 100), 1) <= 56);
});

t.test('a debt from a tiny weight ends with that weight', async (t) => {
  const queue = new FairQueue();
  queue.setWeights(new Map([[1, 0]]), 1);
  fill(queue, 1, 100);
  fill(queue, 2, 100);
  t.equal(countOf(take(queue, 20), 1), 1);
  queue.setWeights(new Map(), 1);
  t.ok(countOf(take(queue, 20), 1) >= 9);
});

t.test('idle users are forgotten', async (t) => {
  const queue = new FairQueue();
  for (let user = 0; user < 50_000; user++) {
    fill(queue, user, 1);
    queue.shift();
  }
  t.ok(queue.users < 2100);
});

t.test('a cost or weight that is negative or not a number is refused', async (t) => {
  t.throws(() => new FairQueue().push(1, NaN, 'x'), /cost is NaN/);
  t.throws(() => new FairQueue().setWeights(new Map([[1, -1]]), 1), /weight is -1/);
});
