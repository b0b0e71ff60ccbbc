import t from 'tap';
import { decideLayout, decideMigration } from '../../../dist/policy/padp/auto.js';
import { equalLayout } from '../../../dist/policy/padp/baselines.js';
import { planLayout } from '../../../dist/policy/padp/planner.js';
import { decaySummary, mergeSummaries, workloadOf, WorkloadRecorder } from '../../../dist/policy/padp/summary.js';
import { cluster, device, GiB, KiB, loads, MiB, MIXES, seeded, workload } from './fixtures.js';

const hybrid = cluster(MIXES['3+1']);
const equal = equalLayout(hybrid);
const reads = (bytes) => workload('read', 'random', 512 * KiB, 8, false, bytes);

/** One run of a job: eight processes make random reads of one size. */
function job(random, requestBytes, requests) {
  const recorder = new WorkloadRecorder();
  for (let at = 0; at < requests; at++) {
    const offset = Math.floor((random() * GiB) / requestBytes) * requestBytes;
    recorder.record('read', offset, requestBytes, Math.floor(random() * 8));
  }
  return recorder.summary();
}

/** The periods in which a directory changes its layout, while each probe is off by up to 10%. */
function changes(periods, jobAt) {
  const random = seeded(9);
  const off = () => 0.9 + 0.2 * random();
  const changed = [];
  let current = equal;
  let memory = mergeSummaries([]);
  for (let period = 0; period < periods; period++) {
    const devices = [0, 1, 2].map((at) => device(`hdd${at}`, 5 * off(), 20 * off()));
    devices.push(device('ssd0', 0.1 * off(), 100 * off()));
    memory = mergeSummaries([decaySummary(memory, 0.8), job(random, ...jobAt(period))]);
    const { adopt, regions } = decideLayout(current, workloadOf(memory), cluster(devices));
    if (adopt) changed.push(period);
    current = regions;
  }
  return changed;
}

t.test('a layout is learned in one run, and noise does not change it again', async (t) => {
  t.same(
    changes(25, () => [512 * KiB, 2000]),
    [0],
  );
});

t.test('two jobs that take turns do not make it flap', async (t) => {
  const changed = changes(25, (period) => (period % 2 ? [16 * KiB, 8000] : [MiB, 1000]));
  t.same(
    changed.filter((period) => period > 4),
    [],
  );
});

t.test('a lasting change of the job is followed', async (t) => {
  const changed = changes(20, (period) => (period < 4 ? [MiB, 1000] : [4 * KiB, 20_000]));
  t.ok(changed.length > 1 && changed.length <= 4 && changed[1] >= 4, changed.join());
});

t.test('a few requests do not change the layout', async (t) => {
  t.match(decideLayout(equal, workloadOf(job(seeded(1), 4 * KiB, 20)), hybrid), { adopt: false, reason: /too few/ });
});

t.test('a layout is replaced when one of its servers is gone', async (t) => {
  const { regions } = planLayout(reads(GiB), hybrid);
  const decision = decideLayout(regions, reads(GiB), cluster(hybrid.devices.slice(1)));
  t.match(decision, { adopt: true, reason: /hdd0, which is gone/ });
  t.notOk(loads(decision.regions[0]).hdd0);
});

t.test('a file is migrated only if that pays off, and never back', async (t) => {
  const { regions } = planLayout(reads(GiB), hybrid);
  const expecting = (bytes) => ({ ...reads(bytes), storedBytes: 0 });
  t.notOk(decideMigration({ bytes: GiB, regions: equal }, regions, expecting(GiB), hybrid).migrate);
  t.ok(decideMigration({ bytes: GiB, regions: equal }, regions, expecting(20 * GiB), hybrid).migrate);
  t.notOk(decideMigration({ bytes: GiB, regions }, equal, expecting(20 * GiB), hybrid).migrate);
  const cramped = cluster(hybrid.devices.map((device) => ({ ...device, freeBytes: 100 * MiB })));
  t.notOk(
    decideMigration({ bytes: GiB, regions: equal }, regions, expecting(20 * GiB), cramped).migrate,
    'not enough space',
  );
});
