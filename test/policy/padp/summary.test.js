import t from 'tap';
import { sum } from '../../../dist/policy/numbers.js';
import {
  decaySummary,
  MAX_SUMMARY_CELLS,
  mergeSummaries,
  workloadOf,
  WorkloadRecorder,
} from '../../../dist/policy/padp/summary.js';
import { trafficOf } from '../../../dist/policy/padp/workload.js';
import { GiB, KiB, MiB, near, seeded } from './fixtures.js';

function summaryOf(count, requestAt) {
  const recorder = new WorkloadRecorder();
  for (let at = 0; at < count; at++) recorder.record(...requestAt(at));
  return recorder.summary();
}
const count = ({ cells }, wanted = () => true) => sum(cells.filter(wanted), (cell) => cell.count);
const streams = (processes) =>
  summaryOf(800, (at) => ['write', (at % processes) * GiB + Math.floor(at / processes) * MiB, MiB, at % processes]);

t.test('streams that interleave are each sequential, and are counted', async (t) => {
  const summary = streams(8);
  t.equal(summary.processes, 8);
  t.equal(
    count(summary, ({ access }) => access === 'random'),
    7,
    'only the jumps to their starts',
  );
});

t.test('streams that run one after the other count as one', async (t) => {
  t.equal(summaryOf(800, (at) => ['read', at * MiB, MiB, Math.floor(at / 100)]).processes, 1);
});

t.test('a summary stays bounded, and loses no request or byte as its zones widen', async (t) => {
  const random = seeded(5);
  let bytes = 0;
  const summary = summaryOf(50_000, (at) => {
    const length = Math.ceil(2 ** (34 * random()));
    bytes += length;
    return [at % 2 ? 'read' : 'write', Math.floor(random() * at * GiB), length, at];
  });
  t.ok(summary.cells.length <= MAX_SUMMARY_CELLS);
  t.same([count(summary), sum(summary.cells, (cell) => cell.bytes)], [50_000, bytes]);
  t.strictSame(JSON.parse(JSON.stringify(summary)), summary);
});

t.test('merging adds requests, and adds processes only if they ran together', async (t) => {
  const parts = [streams(2), streams(8)];
  t.equal(count(mergeSummaries(parts)), 1600);
  t.equal(mergeSummaries(parts).processes, 5);
  t.equal(mergeSummaries(parts, 'concurrent').processes, 10);
  t.same(workloadOf(mergeSummaries([])).zones, []);
});

t.test('old requests decay, and are then forgotten', async (t) => {
  t.equal(count(decaySummary(streams(2), 0.25)), 200);
  t.same(decaySummary(streams(2), 1e-6).cells, []);
});

t.test('a workload keeps the places and sizes of requests', async (t) => {
  const summary = summaryOf(2000, (at) =>
    at % 2 ? ['read', ((at * 37) % 256) * 4 * KiB, 4 * KiB] : ['write', GiB + (at / 2) * 64 * KiB, 64 * KiB],
  );
  const { zones } = workloadOf(summary);
  t.match(zones[0], { start: 0, classes: [{ op: 'read', access: 'random', requestBytes: 4 * KiB, count: 1000 }] });
  t.match(zones[1], { start: GiB, end: GiB + 64_000 * KiB });
  const [merged] = trafficOf(zones[1].classes, 2 * GiB);
  t.ok(merged.requestBytes === MiB && near(merged.count, 62.5, 0.01), 'write-behind merges the stream');
});
