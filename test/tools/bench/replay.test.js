import { readdirSync, readFileSync, statSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import fc from 'fast-check';
import t from 'tap';
import { RankGroup } from '../../../dist/tools/bench/rank-group.js';
import { Extents } from '../../../dist/tools/bench/replay/extents.js';
import { spoolPath, writeSchedule } from '../../../dist/tools/bench/replay/schedule.js';
import { readSpool } from '../../../dist/tools/bench/replay/spool.js';
import { seeded } from '../../policy/padp/fixtures.js';
import { motley, motleyJson } from '../../support/command.js';
import { SAMPLES } from '../formats/samples.js';

function setUp(t, trace) {
  const root = t.testdir({ trace, target: { precious: 'mine' }, scratch: {} });
  const [target, scratch] = [join(root, 'target'), join(root, 'scratch')];
  const args = ['bench', 'replay', join(root, 'trace'), '-d', target];
  const schedule = () => writeSchedule(join(root, 'trace'), { scratch, maxProcesses: 2, freeBytes: Infinity });
  return { root, target, scratch, schedule, args, options: { env: { TMPDIR: scratch } } };
}
const csv = (rows) => `op,offset,length,file,rank,time\n${rows.join('\n')}\n`;

for (const [name, text] of Object.entries(SAMPLES)) {
  t.test(`${name} is replayed, and leaves nothing behind`, async (t) => {
    const { target, scratch, args, options } = setUp(t, text);
    const report = await motleyJson(args, options);
    t.has(report, { verified: true, trace: { reads: 1, writes: 2, bytesRead: 65536, bytesWritten: 4196 } });
    t.equal(report.processes, name.startsWith('fio') ? 1 : 2);
    t.equal(report.bytesPerSecond, (65536 + 4196) / report.seconds);
    t.same([readdirSync(target), readdirSync(scratch)], [['precious'], []]);
  });
}

t.test('ranks share processes, and unaligned requests that overlap in many files are verified', async (t) => {
  const random = seeded(3);
  const below = (limit) => Math.floor(random() * limit);
  const rows = Array.from(
    { length: 3000 },
    (_, at) => `${at % 2 ? 'r' : 'w'},${below(3e4)},${1 + below(9e3)},f${below(150)},${at % 7}`,
  );
  const { args, options } = setUp(t, csv([...rows, 'w,3,9000001,long,0', 'r,1,9000009,long,1']));
  const { status, stdout } = await motley([...args, '-N', 2, '-e'], options);
  t.equal(status, 0);
  t.match(stdout, /1501 reads .* 151 files[^]*\n +7 +2 [^]*Data verified/);
});

t.test('names from the trace stay inside a new directory, and remain distinct', async (t) => {
  const names = ['../precious', '../../escaped', '..', '/a/same', '/b/same', 'C:\\x\\y', 'é'.repeat(300)];
  const { root, target, args, options } = setUp(t, csv(names.map((name, at) => `write,0,${at + 1},${name}`)));
  const { kept, files } = await motleyJson([...args, '-k'], options);
  t.equal(dirname(kept), target);
  t.same(
    files.map(({ name, path }) => [name, dirname(path), statSync(path).size]),
    names.map((name, at) => [name, kept, at + 1]),
  );
  t.equal(readFileSync(join(target, 'precious'), 'utf8'), 'mine');
  t.same(readdirSync(root), ['scratch', 'target', 'trace']);
});

t.test('a process makes its requests in the order of their times', async (t) => {
  const count = 2500;
  const { scratch, schedule } = setUp(
    t,
    csv(Array.from({ length: count }, (_, at) => `read,${count - at},1,f,0,${count - at}`)),
  );
  await schedule();
  const offsets = [...readSpool(spoolPath(scratch, 'replay', 0))].map(({ offset }) => offset);
  t.same(
    offsets,
    Array.from({ length: count }, (_, at) => at + 1),
  );
});

t.test('a damaged byte and a lost write are found', async (t) => {
  const { target, scratch, schedule } = setUp(t, csv(['read,0,8192', 'write,4096,4096']));
  await schedule();
  const path = join(target, 'file');
  const run = (...steps) =>
    RankGroup.with(
      new URL('../../../dist/tools/bench/replay/rank.js', import.meta.url),
      1,
      undefined,
      async (group) => {
        await group.run('setPaths', () => [path]);
        for (const phase of steps) await group.run('runPhase', () => ({ phase, spool: spoolPath(scratch, phase, 0) }));
      },
    );
  await t.rejects(run('fill', 'check'), /wrong data in .*file at offset 4100, after the replay/);
  writeFileSync(path, readFileSync(path).fill(0, 777, 778));
  await t.rejects(run('replay'), /at offset 777, during the replay/);
});

t.test('bad input gets a one-line error, before anything is created', async (t) => {
  for (const [trace, more, message] of [
    [csv(['read,x,1']), [], /line 2: offset "x"/],
    [csv([]), [], /no reads or writes/],
    [csv([`write,0,${2 ** 52}`]), [], /need 4 PiB, but only/],
    [SAMPLES.csv, ['-d', 'no/such'], /no\/such does not exist/],
  ]) {
    await t.test(String(message), async (t) => {
      const { target, scratch, args, options } = setUp(t, trace);
      const { status, stderr } = await motley([...args, ...more], options);
      t.same([status, stderr.trim().split('\n').length], [1, 1]);
      t.match(stderr, message);
      t.same([readdirSync(target), readdirSync(scratch)], [['precious'], []]);
    });
  }
});

t.test('extents are the union of their ranges', async (t) => {
  const ranges = fc.array(fc.tuple(fc.nat(20_000), fc.integer({ min: 1, max: 20 })), { maxLength: 3000, size: 'max' });
  const union = fc.property(ranges, (added) => {
    const extents = new Extents();
    const marks = Buffer.alloc(20_020, '.');
    for (const [start, length] of added) {
      extents.add(start, start + length);
      marks.fill('x', start, start + length);
    }
    const runs = [...marks.toString().matchAll(/x+/g)].map((run) => ({
      start: run.index,
      end: run.index + run[0].length,
    }));
    return JSON.stringify([...extents]) === JSON.stringify(runs);
  });
  t.doesNotThrow(() => fc.assert(union, { seed: 4, numRuns: 30 }));
});
