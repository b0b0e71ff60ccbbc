import assert from 'node:assert/strict';
import t from 'tap';
import { backupsToKeep } from '../../dist/policy/retention.js';

const HOUR = 3_600_000;

for (const periodMs of [HOUR / 4, HOUR, 24 * HOUR]) {
  t.test(`backups every ${periodMs / HOUR} h thin out with age, and reach back for weeks`, async (t) => {
    let kept = [];
    let nowMs = 1_700_000_000_000;
    for (const endMs = nowMs + 100 * 24 * HOUR; nowMs < endMs; nowMs += periodMs + 1234) {
      kept = [...backupsToKeep([...kept, nowMs], periodMs)];
      assert.ok(kept.includes(nowMs) && kept.length < 40);
    }
    const ages = kept.map((timeMs) => nowMs - timeMs).sort((a, b) => a - b);
    t.ok(ages[7] < 9 * periodMs, 'the newest eight');
    t.ok(ages.at(-1) > 14 * 24 * HOUR && ages.at(-1) < 60 * 24 * HOUR);
    t.ok(
      ages.every((age, index) => index === 0 || age < 4 * ages[index - 1]),
      'no wide gap',
    );
  });
}

t.test('a cluster that was off for a year keeps its last backups', async (t) => {
  const old = [1, 2, 3].map((hour) => hour * HOUR);
  t.equal(backupsToKeep([...old, 9000 * HOUR], HOUR).size, 4);
});
